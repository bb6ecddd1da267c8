// Constructors, exit handlers, destructors of keys, and signal handlers.
// options: --confidence low --rule data-race

#define _GNU_SOURCE
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>

unsigned input(void);

#define START(handle, routine) pthread_create(&(handle), NULL, routine, NULL)

// A constructor's thread runs beside `main`.
static int early_n;

static void *early_child(void *arg) { return (void *)(long)early_n; }

__attribute__((constructor)) static void early_start(void)
{
    pthread_t t;
    START(t, early_child);
}

static void early(void)
{
    early_n = 1; // expect: data-race high "early_n"
}

// An exit handler runs on the thread that exits, beside those that have not been joined.
static int exit_own, exit_joined, exit_left;

static void exit_handler(void)
{
    exit_own = exit_joined = 0;
    exit_left = 0; // expect: data-race high "exit_left"
}

static void *exit_joined_child(void *arg) { exit_joined++; return NULL; }
static void *exit_left_child(void *arg) { return (void *)(long)exit_left; }

static void exiting(void)
{
    pthread_t t, u;
    atexit(exit_handler);
    START(t, exit_joined_child);
    START(u, exit_left_child);
    exit_own++;
    pthread_join(t, NULL);
}

// A key's destructor runs at the end of each thread that has set it, and a thread starts with none set.
static pthread_key_t key;
static int key_ended, key_unset;

static void key_destructor(void *value) { key_ended++; } // expect: data-race high "key_ended"

static void *key_child(void *arg)
{
    if (pthread_getspecific(key))
        return NULL;
    key_unset++; // expect: data-race high "key_unset"
    pthread_setspecific(key, &key);
    return NULL;
}

static void keyed(void)
{
    pthread_t t, u;
    pthread_key_create(&key, key_destructor);
    START(t, key_child);
    START(u, key_child);
    pthread_join(t, NULL);
    pthread_join(u, NULL);
    key_ended = 0;
}

// A handler may set a `volatile sig_atomic_t`. Anything else is in doubt.
static volatile sig_atomic_t interrupted;
static long interruptions;

static void on_interrupt(int number)
{
    interrupted = 1;
    interruptions++; // expect: data-race low "interruptions"
}

static long signal_seen;

static void signalled(void)
{
    signal(SIGINT, on_interrupt);
    while (!interrupted)
        signal_seen = interruptions;
}

// Initialisation on first use does nothing in threads that start after the first use.
static int warm_done, warm_n, cold_done;

static void warm_up(void)
{
    if (!warm_done) {
        warm_n = 1; // expect: data-race low "warm_n"
        warm_done = 1; // expect: data-race low "warm_done"
    }
}

static void *lazy_child(void *arg)
{
    warm_up();
    if (!cold_done)
        cold_done = 1; // expect: data-race high "cold_done"
    return NULL;
}

static void lazy(void)
{
    pthread_t t, u;
    warm_up();
    START(t, lazy_child);
    START(u, lazy_child);
}

int main(void)
{
    early();
    exiting();
    keyed();
    signalled();
    lazy();
    return 0;
}
