// Functions that return with a lock held, on success.
// options: --rule double-lock,bad-unlock,lock-leak

#include <pthread.h>
#include <stdbool.h>
#include <time.h>

unsigned input(void);

struct device {
    pthread_mutex_t lock;
    struct device *next;
    int state;
};

static int enter(struct device *d)
{
    pthread_mutex_lock(&d->lock);
    if (d->state) {
        pthread_mutex_unlock(&d->lock);
        return -1;
    }
    return 0;
}

static struct device *find(struct device *d)
{
    for (; d; d = d->next) {
        pthread_mutex_lock(&d->lock);
        if (d->state)
            return d;
        pthread_mutex_unlock(&d->lock);
    }
    return NULL;
}

// The caller looks at the result.
int checked(struct device *d)
{
    int error = enter(d);
    if (error < 0)
        return error;
    pthread_mutex_unlock(&d->lock);
    return 0;
}

// The caller does not.
void unchecked(struct device *d)
{
    enter(d);
    pthread_mutex_unlock(&d->lock); // expect: bad-unlock
}

// The locked object is returned.
void found(struct device *list)
{
    struct device *d = find(list);
    if (!d)
        return;
    d->state = 0;
    pthread_mutex_unlock(&d->lock);
}

// One path forgets that.
int forgotten(struct device *list)
{
    struct device *d = find(list);
    if (!d)
        return -1;
    if (d->state > 1)
        return -1; // expect: lock-leak
    pthread_mutex_unlock(&d->lock);
    return 0;
}

// The caller locks it again.
void again(struct device *list)
{
    struct device *d = find(list);
    if (!d)
        return;
    pthread_mutex_lock(&d->lock); // expect: double-lock
    pthread_mutex_unlock(&d->lock);
}

// A trylock that returns true.
static bool boolean_try(struct device *d)
{
    return pthread_mutex_trylock(&d->lock) == 0;
}

void boolean(struct device *d)
{
    if (boolean_try(d))
        pthread_mutex_unlock(&d->lock);
}

// A wait that can be cut short.
int timed(struct device *d, struct timespec *limit)
{
    int error = pthread_mutex_timedlock(&d->lock, limit);
    if (error)
        return error;
    pthread_mutex_unlock(&d->lock);
    return 0;
}

// The object comes back through an argument.
static int output_get(struct device *list, struct device **out)
{
    if (!list->next)
        return -1;
    *out = list->next;
    pthread_mutex_lock(&(*out)->lock);
    return 0;
}

void output(struct device *list)
{
    struct device *d;
    if (output_get(list, &d))
        return;
    pthread_mutex_unlock(&d->lock);
}

// So does the flag.
static void reported_maybe(struct device *d, bool *held)
{
    *held = false;
    if (input()) {
        pthread_mutex_lock(&d->lock);
        *held = true;
    }
}

void reported(struct device *d)
{
    bool held;
    reported_maybe(d, &held);
    if (held)
        pthread_mutex_unlock(&d->lock);
}
