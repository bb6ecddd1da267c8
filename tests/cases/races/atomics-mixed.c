// Atomic accesses race only with plain ones.

#include <pthread.h>

// Atomic against plain.
static int mixed_n;

static void *mixed_left(void *arg)
{
    __atomic_store_n(&mixed_n, 1, __ATOMIC_SEQ_CST); // related: data-race
    return NULL;
}

static void *mixed_right(void *arg)
{
    return mixed_n ? arg : NULL; // expect: data-race
}

static void mixed(void)
{
    pthread_t first;
    pthread_create(&first, NULL, mixed_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, mixed_right, NULL);
}

int main(void)
{
    mixed();
    return 0;
}
