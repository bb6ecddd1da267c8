// A wait on a predicate orders what precedes the change against what follows the wait, and nothing else.
// options: --confidence low --rule data-race

#define _GNU_SOURCE
#include <pthread.h>
#include <stdlib.h>

unsigned input(void);

#define START(handle, routine) pthread_create(&(handle), NULL, routine, NULL)

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

#define AWAIT(test) do { pthread_mutex_lock(&lock); while (!(test)) pthread_cond_wait(&changed, &lock); pthread_mutex_unlock(&lock); } while (0)
#define CHANGE(step) do { pthread_mutex_lock(&lock); step; pthread_cond_broadcast(&changed); pthread_mutex_unlock(&lock); } while (0)

// What is written before the change is ordered; what is written after it is not.
static int once_ready, once_early, once_late;

static void *once_child(void *arg)
{
    AWAIT(once_ready);
    return (void *)(long)(once_early + once_late); // related: data-race
}

static void once(void)
{
    pthread_t t;
    START(t, once_child);
    once_early = 1;
    CHANGE(once_ready = 1);
    once_late = 1; // expect: data-race "once_late"
    pthread_join(t, NULL);
}

// Only the matching change counts.
static int staged_stage, staged_first, staged_second;

static void *staged_child(void *arg)
{
    AWAIT(staged_stage == 2);
    staged_first++;
    staged_second++;
    return NULL;
}

static void staged(void)
{
    pthread_t t;
    START(t, staged_child);
    staged_first = 1;
    CHANGE(staged_stage = 1);
    staged_second = 1;
    CHANGE(staged_stage = 2);
    pthread_join(t, NULL);
}

// The predicate holds from the start.
static int preset_ready = 1, preset_n;

static void *preset_child(void *arg)
{
    AWAIT(preset_ready);
    return (void *)(long)preset_n;
}

static void preset(void)
{
    pthread_t t;
    START(t, preset_child);
    preset_n = 1; // expect: data-race "preset_n"
    CHANGE(preset_ready = 1);
    pthread_join(t, NULL);
}

// Two waiters are not ordered.
static int waiters_go, waiters_n;

static void *waiters_child(void *arg)
{
    AWAIT(waiters_go);
    waiters_n++; // expect: data-race high "waiters_n"
    return NULL;
}

static void waiters(void)
{
    pthread_t t, u;
    START(t, waiters_child);
    START(u, waiters_child);
    CHANGE(waiters_go = 1);
    pthread_join(t, NULL);
    pthread_join(u, NULL);
}

// Workers count down, which is likely to order them before the parent, but is not shown to.
static int counted_left = 2, counted_n;

static void *counted_child(void *arg)
{
    long seen = counted_n;
    CHANGE(counted_left--);
    return (void *)seen;
}

static void counted(void)
{
    pthread_t t[2];
    for (int i = 0; i < 2; i++)
        START(t[i], counted_child);
    AWAIT(counted_left == 0);
    counted_n = 0; // expect: data-race low "counted_n"
    for (int i = 0; i < 2; i++)
        pthread_join(t[i], NULL);
}

// A producer that does not wait for its consumer overwrites what that is reading.
static int hasty_queued, hasty_n;

static void *hasty_child(void *arg)
{
    for (long sum = 0;; sum += hasty_n) {
        AWAIT(hasty_queued > 0);
        pthread_mutex_lock(&lock);
        hasty_queued--;
        pthread_mutex_unlock(&lock);
    }
}

static void hasty(void)
{
    pthread_t t;
    START(t, hasty_child);
    while (input()) {
        hasty_n++; // expect: data-race high "hasty_n"
        CHANGE(hasty_queued++);
    }
}

int main(void)
{
    once();
    staged();
    preset();
    waiters();
    counted();
    hasty();
    return 0;
}
