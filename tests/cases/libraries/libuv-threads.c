#include "libuv.h"

static uv_mutex_t plain, nesting;
static long total, tries;

static void add(void *amount)
{
    uv_mutex_lock(&nesting);
    uv_mutex_lock(&nesting);
    uv_mutex_unlock(&nesting);
    uv_mutex_unlock(&nesting);
    if (uv_mutex_trylock(&plain) != UV_EBUSY) {
        tries++;
        uv_mutex_unlock(&plain);
    }
    uv_mutex_lock(&plain);
    if (!amount)
        return; // expect: lock-leak
    total += *(long *)amount; // related: data-race
    uv_mutex_unlock(&plain);
}

int main(int argc, char **argv)
{
    static long one = 1;
    uv_thread_t thread;
    uv_mutex_init(&plain);
    uv_mutex_init_recursive(&nesting);
    uv_thread_create(&thread, add, argc > 1 ? &one : 0);
    total = 0; // expect: data-race "total"
    uv_thread_join(&thread);
    return tries;
}
