// Ladders of labels, and guards that release at the end of a scope.
// options: --rule double-lock,bad-unlock,lock-leak

#include <pthread.h>

unsigned input(void);

static pthread_mutex_t outer = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t inner = PTHREAD_MUTEX_INITIALIZER;

// Each failure jumps to its own rung.
int ladder(void)
{
    int error = -1;
    if (input())
        goto out;
    pthread_mutex_lock(&outer);
    if (input())
        goto drop_outer;
    pthread_mutex_lock(&inner);
    if (input())
        goto drop_inner;
    error = 0;
drop_inner:
    pthread_mutex_unlock(&inner);
drop_outer:
    pthread_mutex_unlock(&outer);
out:
    return error;
}

// One jumps too high.
int high(void)
{
    pthread_mutex_lock(&outer);
    if (input())
        goto drop_inner;
    pthread_mutex_lock(&inner);
drop_inner:
    pthread_mutex_unlock(&inner); // expect: bad-unlock
    pthread_mutex_unlock(&outer);
    return 0;
}

// One jumps too low.
int low(void)
{
    int error = -1;
    pthread_mutex_lock(&outer);
    pthread_mutex_lock(&inner);
    if (input())
        goto drop_outer;
    error = 0;
    pthread_mutex_unlock(&inner);
drop_outer:
    pthread_mutex_unlock(&outer);
    return error; // expect: lock-leak
}

// A guard covers each way out.
static void scoped_release(pthread_mutex_t **m)
{
    pthread_mutex_unlock(*m);
}

int scoped(void)
{
    pthread_mutex_t *guard __attribute__((cleanup(scoped_release))) = &outer;
    pthread_mutex_lock(guard);
    if (input())
        return -1;
    return 0;
}

// A guard that may be empty.
static void conditional_release(pthread_mutex_t **m)
{
    if (*m)
        pthread_mutex_unlock(*m);
}

int conditional(void)
{
    pthread_mutex_t *guard __attribute__((cleanup(conditional_release))) =
        pthread_mutex_trylock(&outer) ? NULL : &outer;
    if (!guard)
        return -1;
    return 0;
}

// The lock is taken again inside its guard.
static void inside_release(pthread_mutex_t **m)
{
    pthread_mutex_unlock(*m);
}

void inside(void)
{
    pthread_mutex_t *guard __attribute__((cleanup(inside_release))) = &outer;
    pthread_mutex_lock(guard);
    pthread_mutex_lock(&outer); // expect: double-lock
}
