// A lock is taken and released under a condition.
// options: --rule double-lock,bad-unlock,lock-leak

#include <pthread.h>
#include <stdbool.h>

unsigned input(void);

struct device {
    pthread_mutex_t lock;
    int state, threaded;
};

// The same argument.
void same(struct device *d, int on)
{
    if (on)
        pthread_mutex_lock(&d->lock);
    d->state++;
    if (on)
        pthread_mutex_unlock(&d->lock);
}

// The same field.
void field(struct device *d)
{
    if (d->threaded)
        pthread_mutex_lock(&d->lock);
    d->state++;
    if (d->threaded)
        pthread_mutex_unlock(&d->lock);
}

// The same bit.
void masked(struct device *d, int flags)
{
    if (flags & 4)
        pthread_mutex_lock(&d->lock);
    d->state++;
    if (flags & 4)
        pthread_mutex_unlock(&d->lock);
}

// The same comparison, turned round.
void ranged(struct device *d, int n)
{
    if (n > 3)
        pthread_mutex_lock(&d->lock);
    d->state++;
    if (n <= 3)
        return;
    pthread_mutex_unlock(&d->lock);
}

// The condition changes in between.
int changed(struct device *d, int on)
{
    if (on)
        pthread_mutex_lock(&d->lock);
    if (d->state)
        on = 0;
    if (on)
        pthread_mutex_unlock(&d->lock);
    return 0; // expect: lock-leak
}

// A flag records the lock.
void flag(struct device *d)
{
    bool held = false;
    if (d->threaded) {
        pthread_mutex_lock(&d->lock);
        held = true;
    }
    d->threaded = 0;
    if (held)
        pthread_mutex_unlock(&d->lock);
}

// The flag is reset for a retry.
void fresh(struct device *d)
{
    bool held = false;
again:
    if (input()) {
        pthread_mutex_lock(&d->lock);
        held = true;
    }
    if (held) {
        pthread_mutex_unlock(&d->lock);
        held = false;
    }
    if (input())
        goto again;
}

// The flag goes stale in a retry.
void stale(struct device *d)
{
    bool held = false;
again:
    if (input()) {
        pthread_mutex_lock(&d->lock);
        held = true;
    }
    if (held)
        pthread_mutex_unlock(&d->lock); // expect: bad-unlock
    if (input())
        goto again;
}

// A pointer records the lock.
void pointer(struct device *d)
{
    pthread_mutex_t *held = NULL;
    if (input()) {
        held = &d->lock;
        pthread_mutex_lock(held);
    }
    d->state++;
    if (held)
        pthread_mutex_unlock(held);
}

// An argument says whether the caller holds it.
static void told_reset(struct device *d, bool locked)
{
    if (!locked)
        pthread_mutex_lock(&d->lock);
    d->state = 0;
    if (!locked)
        pthread_mutex_unlock(&d->lock);
}

void told(struct device *d)
{
    told_reset(d, false);
    pthread_mutex_lock(&d->lock);
    told_reset(d, true);
    pthread_mutex_unlock(&d->lock);
}

// The argument is wrong.
static void misled_reset(struct device *d, bool locked)
{
    if (!locked)
        pthread_mutex_lock(&d->lock); // expect: double-lock
    d->state = 0;
    if (!locked)
        pthread_mutex_unlock(&d->lock);
}

void misled(struct device *d)
{
    pthread_mutex_lock(&d->lock);
    misled_reset(d, false);
    pthread_mutex_unlock(&d->lock);
}
