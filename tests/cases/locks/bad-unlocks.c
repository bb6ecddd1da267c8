// A lock is released while it is not held.
// options: --rule double-lock,bad-unlock,lock-leak

#include <pthread.h>

struct device {
    pthread_mutex_t lock;
    int state;
};

// Released on the error path and again at the end.
void twice(struct device *d)
{
    pthread_mutex_lock(&d->lock);
    if (d->state)
        pthread_mutex_unlock(&d->lock);
    pthread_mutex_unlock(&d->lock); // expect: bad-unlock
}

// A callee has released it.
static void callee_finish(struct device *d)
{
    pthread_mutex_unlock(&d->lock);
}

void callee(struct device *d)
{
    pthread_mutex_lock(&d->lock);
    callee_finish(d);
    pthread_mutex_unlock(&d->lock); // expect: bad-unlock
}

// The caller leaves it to the callee.
static void handed_finish(struct device *d)
{
    pthread_mutex_unlock(&d->lock);
}

void handed(struct device *d)
{
    pthread_mutex_lock(&d->lock);
    handed_finish(d);
}

// The trylock may have failed.
void failed(struct device *d)
{
    if (pthread_mutex_trylock(&d->lock) == 0)
        d->state++;
    pthread_mutex_unlock(&d->lock); // expect: bad-unlock
}

// A thread starts with no lock.
static pthread_mutex_t fresh_lock = PTHREAD_MUTEX_INITIALIZER;

static void *fresh_child(void *arg)
{
    pthread_mutex_unlock(&fresh_lock); // expect: bad-unlock
    return NULL;
}

void fresh(void)
{
    pthread_t t;
    pthread_create(&t, NULL, fresh_child, NULL);
}

// A callee releases it and takes it again.
static void relock_pause(struct device *d)
{
    pthread_mutex_unlock(&d->lock);
    pthread_mutex_lock(&d->lock);
}

void relock(struct device *d)
{
    pthread_mutex_lock(&d->lock);
    while (d->state)
        relock_pause(d);
    pthread_mutex_unlock(&d->lock);
}

// A wait needs its mutex.
void waits(struct device *d, pthread_cond_t *c)
{
    pthread_mutex_lock(&d->lock);
    pthread_mutex_unlock(&d->lock);
    pthread_cond_wait(c, &d->lock); // expect: bad-unlock
    pthread_mutex_unlock(&d->lock);
}
