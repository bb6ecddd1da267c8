// options: --confidence low
#include "glib.h"

static GMutex lock;
static GRecMutex nesting;
static int guarded, tried, nested, bare, joined, table;

static int lazy(void)
{
    static size_t done;
    if (g_once_init_enter(&done)) {
        table = 7;
        g_once_init_leave(&done, 1);
    }
    return table;
}

static void *work(void *unused)
{
    g_mutex_lock(&lock);
    guarded += lazy();
    g_mutex_unlock(&lock);
    if (g_mutex_trylock(&lock) == TRUE) {
        tried++;
        g_mutex_unlock(&lock);
    }
    g_rec_mutex_lock(&nesting);
    g_rec_mutex_lock(&nesting);
    nested += lazy();
    g_rec_mutex_unlock(&nesting);
    g_rec_mutex_unlock(&nesting);
    bare++; // expect: data-race "bare"
    return joined ? unused : 0;
}

int main(void)
{
    GThread *first = g_thread_new("first", work, 0), *second = g_thread_new("second", work, 0);
    g_thread_join(first);
    g_thread_join(second);
    joined = 1;
    return guarded + tried + nested;
}
