// A path returns with a lock that the others release.
// options: --rule double-lock,bad-unlock,lock-leak

#include <pthread.h>
#include <stdlib.h>

struct device {
    pthread_mutex_t lock;
    int state;
};

// An error path.
int early(struct device *d)
{
    pthread_mutex_lock(&d->lock);
    if (d->state)
        return -1; // expect: lock-leak
    pthread_mutex_unlock(&d->lock);
    return 0;
}

// A path that never returns.
int fatal(struct device *d)
{
    pthread_mutex_lock(&d->lock);
    if (d->state)
        abort();
    pthread_mutex_unlock(&d->lock);
    return 0;
}

// A return from a loop.
int looped(struct device *d)
{
    for (int i = 0; i < 4; i++) {
        pthread_mutex_lock(&d[i].lock);
        if (d[i].state)
            return -1; // expect: lock-leak
        pthread_mutex_unlock(&d[i].lock);
    }
    return 0;
}

// The caller of a wrapper is judged.
static void wrapped_enter(struct device *d)
{
    pthread_mutex_lock(&d->lock);
}

static void wrapped_leave(struct device *d)
{
    pthread_mutex_unlock(&d->lock);
}

int wrapped(struct device *d)
{
    wrapped_enter(d);
    if (d->state)
        return -1; // expect: lock-leak
    wrapped_leave(d);
    return 0;
}

// A thread ends with a lock held.
static pthread_mutex_t thread_lock = PTHREAD_MUTEX_INITIALIZER;

static void *thread_child(void *arg)
{
    pthread_mutex_lock(&thread_lock);
    return NULL; // expect: lock-leak
}

void thread(void)
{
    pthread_t t;
    pthread_create(&t, NULL, thread_child, NULL);
}

// One case of a switch.
int cases(struct device *d)
{
    pthread_mutex_lock(&d->lock);
    switch (d->state) {
    case 0:
        break;
    case 1:
        pthread_mutex_unlock(&d->lock);
        return 1;
    default:
        return -1; // expect: lock-leak
    }
    pthread_mutex_unlock(&d->lock);
    return 0;
}
