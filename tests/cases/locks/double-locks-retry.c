// A lock is taken while it is held.
// options: --rule double-lock,bad-unlock,lock-leak

#include <pthread.h>

unsigned input(void);

struct device {
    pthread_mutex_t lock;
    int state;
};

// A retry forgets to release.
void retry(struct device *d)
{
again:
    pthread_mutex_lock(&d->lock); // expect: double-lock
    if (input())
        goto again;
    pthread_mutex_unlock(&d->lock);
}
