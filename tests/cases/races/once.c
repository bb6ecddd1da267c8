// What runs once, and before all who wait for it.

#include <pthread.h>

// Readers come after the initialiser.
static pthread_once_t ready_once = PTHREAD_ONCE_INIT;
static int ready_n;

static void ready_init(void)
{
    ready_n = 1;
}

static void *ready_child(void *arg)
{
    pthread_once(&ready_once, ready_init);
    return ready_n ? arg : NULL;
}

static void ready(void)
{
    pthread_t first;
    pthread_create(&first, NULL, ready_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, ready_child, NULL);
}

// One reader does not wait.
static pthread_once_t early_once = PTHREAD_ONCE_INIT;
static int early_n;

static void early_init(void)
{
    early_n = 1; // related: data-race
}

static void *early_left(void *arg)
{
    pthread_once(&early_once, early_init);
    return NULL;
}

static void *early_right(void *arg)
{
    return early_n ? arg : NULL; // expect: data-race
}

static void early(void)
{
    pthread_t first;
    pthread_create(&first, NULL, early_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, early_right, NULL);
}

// Two controls run one initialiser twice.
static pthread_once_t two_a = PTHREAD_ONCE_INIT, two_b = PTHREAD_ONCE_INIT;
static int two_n;

static void two_init(void)
{
    two_n++; // expect: data-race
}

static void *two_left(void *arg)
{
    pthread_once(&two_a, two_init);
    return NULL;
}

static void *two_right(void *arg)
{
    pthread_once(&two_b, two_init);
    return NULL;
}

static void two(void)
{
    pthread_t first;
    pthread_create(&first, NULL, two_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, two_right, NULL);
}

// What follows is not guarded.
static pthread_once_t later_once = PTHREAD_ONCE_INIT;
static int later_n;

static void later_init(void)
{
    later_n = 1;
}

static void *later_child(void *arg)
{
    pthread_once(&later_once, later_init);
    later_n++; // expect: data-race
    return NULL;
}

static void later(void)
{
    pthread_t first;
    pthread_create(&first, NULL, later_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, later_child, NULL);
}

int main(void)
{
    ready();
    early();
    two();
    later();
    return 0;
}
