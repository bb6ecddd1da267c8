// A lock that the parent holds when it creates a thread.
// options: --confidence low --rule data-race

#define _GNU_SOURCE
#include <pthread.h>

unsigned input(void);

#define START(handle, routine) pthread_create(&(handle), NULL, routine, NULL)

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

// It covers the child while the parent keeps it, and no longer.
static int kept_n, dropped_n;

static void *rival(void *arg)
{
    pthread_mutex_lock(&lock);
    kept_n++;
    dropped_n++;
    pthread_mutex_unlock(&lock);
    return NULL;
}

static void *kept_child(void *arg) { kept_n++; return NULL; }
static void *dropped_child(void *arg) { dropped_n++; return NULL; } // expect: data-race high "dropped_n"

static void covered(void)
{
    pthread_t t, u;
    START(t, rival);
    pthread_mutex_lock(&lock);
    START(u, kept_child);
    pthread_join(u, NULL);
    START(u, dropped_child);
    pthread_mutex_unlock(&lock);
    pthread_join(u, NULL);
    pthread_join(t, NULL);
}

// It does not keep the child from the parent.
static int own_n;

static void *own_child(void *arg) { own_n++; return NULL; } // expect: data-race high "own_n"

static void own(void)
{
    pthread_t t;
    pthread_mutex_lock(&lock);
    START(t, own_child);
    own_n++;
    pthread_join(t, NULL);
    pthread_mutex_unlock(&lock);
}

// The child passes the lock only once the parent has finished its first critical section.
static int gate_first, gate_second;

static void *gate_child(void *arg)
{
    pthread_mutex_lock(&lock);
    pthread_mutex_unlock(&lock);
    gate_first++;
    gate_second++; // expect: data-race high "gate_second"
    return NULL;
}

static void gate(void)
{
    pthread_t t;
    pthread_mutex_lock(&lock);
    START(t, gate_child);
    gate_first = 1;
    pthread_mutex_unlock(&lock);
    pthread_mutex_lock(&lock);
    gate_second = 1;
    pthread_mutex_unlock(&lock);
    pthread_join(t, NULL);
}

// The parent lets go, and never comes to a join.
static int idle_n;

static void *idle_child(void *arg) { idle_n++; return NULL; } // expect: data-race high "idle_n"

static void *idle_rival(void *arg)
{
    pthread_mutex_lock(&lock);
    idle_n++;
    pthread_mutex_unlock(&lock);
    return NULL;
}

static void idle(void)
{
    pthread_t t, u;
    START(t, idle_rival);
    pthread_mutex_lock(&lock);
    START(u, idle_child);
    pthread_mutex_unlock(&lock);
    for (;;)
        continue;
}

int main(void)
{
    covered();
    own();
    gate();
    idle();
    return 0;
}
