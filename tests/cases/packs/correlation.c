// A pack must agree with the other uses of its data, and an unpacked lock starts as released.
#include <corrlock.h>
#include <pthread.h>

struct cell {
    pthread_mutex_t *lock CORRLOCK_QUANTIFIED;
    int *value CORRLOCK_QUANTIFIED CORRLOCK_POINTEE_GUARDED_BY(lock);
};

static pthread_mutex_t one = PTHREAD_MUTEX_INITIALIZER, two = PTHREAD_MUTEX_INITIALIZER;
static int disputed, bypassed, respected;
static struct cell a, b, c, d;

static void *worker(void *unused)
{
    pthread_mutex_lock(&two);
    bypassed++; // expect: data-race high "bypassed"
    pthread_mutex_unlock(&two);

    pthread_mutex_lock(&one);
    respected++;
    CORRLOCK_UNPACK(&d);
    *d.value = 0; // expect: data-race high "*d.value"
    CORRLOCK_END_UNPACK(&d);
    pthread_mutex_unlock(&one);
    return unused;
}

static void fill(struct cell *cell, pthread_mutex_t *lock, int *value)
{
    cell->lock = lock;
    cell->value = value;
    CORRLOCK_PACK(cell);
}

int main(void)
{
    pthread_t thread;
    a = (struct cell){&one, &disputed};
    CORRLOCK_PACK(&a); // related: data-race
    b.lock = &two;
    b.value = &disputed;
    CORRLOCK_PACK(&b); // expect: data-race high "disputed"
    fill(&c, &one, &bypassed);
    fill(&d, &one, &respected);
    pthread_create(&thread, NULL, worker, NULL);
    return 0;
}
