// A lock is taken while it is held.
// options: --rule double-lock,bad-unlock,lock-leak

#include <pthread.h>

struct device {
    pthread_mutex_t lock;
    int state;
};

// In one function.
void direct(struct device *d)
{
    pthread_mutex_lock(&d->lock); // related: double-lock
    pthread_mutex_lock(&d->lock); // expect: double-lock
    pthread_mutex_unlock(&d->lock);
}

// Released in between.
void serial(struct device *d)
{
    pthread_mutex_lock(&d->lock);
    pthread_mutex_unlock(&d->lock);
    pthread_mutex_lock(&d->lock);
    pthread_mutex_unlock(&d->lock);
}

// Two calls down.
static void deep_reset(struct device *d)
{
    pthread_mutex_lock(&d->lock); // expect: double-lock
    d->state = 0;
    pthread_mutex_unlock(&d->lock);
}

static void deep_stop(struct device *d)
{
    deep_reset(d);
}

void deep(struct device *d)
{
    pthread_mutex_lock(&d->lock); // related: double-lock
    deep_stop(d);
    pthread_mutex_unlock(&d->lock);
}

// Under another name.
void copy(struct device *d)
{
    pthread_mutex_t *m = &d->lock;
    pthread_mutex_lock(m);
    pthread_mutex_lock(&d->lock); // expect: double-lock
    pthread_mutex_unlock(m);
}

// Through an accessor.
static pthread_mutex_t *accessor_lock(struct device *d)
{
    return &d->lock;
}

void accessor(struct device *d)
{
    pthread_mutex_lock(accessor_lock(d));
    pthread_mutex_lock(&d->lock); // expect: double-lock
    pthread_mutex_unlock(accessor_lock(d));
}

// Two objects of one type.
void pair(struct device *a, struct device *b)
{
    pthread_mutex_lock(&a->lock);
    pthread_mutex_lock(&b->lock);
    pthread_mutex_unlock(&b->lock);
    pthread_mutex_unlock(&a->lock);
}

// One object is passed as both.
static void twice_both(struct device *a, struct device *b)
{
    pthread_mutex_lock(&a->lock);
    pthread_mutex_lock(&b->lock); // expect: double-lock
    pthread_mutex_unlock(&b->lock);
    pthread_mutex_unlock(&a->lock);
}

void twice(struct device *d)
{
    twice_both(d, d);
}

// The callee allows for that.
static void compared_both(struct device *a, struct device *b)
{
    pthread_mutex_lock(&a->lock);
    if (a != b)
        pthread_mutex_lock(&b->lock);
    if (a != b)
        pthread_mutex_unlock(&b->lock);
    pthread_mutex_unlock(&a->lock);
}

void compared(struct device *d)
{
    compared_both(d, d);
}

// Through a function pointer.
static void callback_reset(struct device *d)
{
    pthread_mutex_lock(&d->lock); // expect: double-lock
    pthread_mutex_unlock(&d->lock);
}

static void callback_with(struct device *d, void (*f)(struct device *))
{
    pthread_mutex_lock(&d->lock);
    f(d);
    pthread_mutex_unlock(&d->lock);
}

void callback(struct device *d)
{
    callback_with(d, callback_reset);
}

// A reader asks to write.
void upgrade(pthread_rwlock_t *l)
{
    pthread_rwlock_rdlock(l);
    pthread_rwlock_wrlock(l); // expect: double-lock
    pthread_rwlock_unlock(l);
}

// A trylock does not wait.
void probe(struct device *d)
{
    pthread_mutex_lock(&d->lock);
    if (pthread_mutex_trylock(&d->lock) == 0)
        pthread_mutex_unlock(&d->lock);
    pthread_mutex_unlock(&d->lock);
}
