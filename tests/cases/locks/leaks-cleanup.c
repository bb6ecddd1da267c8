// A path returns with a lock that the others release.
// options: --rule double-lock,bad-unlock,lock-leak

#include <pthread.h>

struct device {
    pthread_mutex_t lock;
    int state;
};

// A clean-up handler releases it.
static pthread_mutex_t cleanup_lock = PTHREAD_MUTEX_INITIALIZER;

static void cleanup_release(void *m)
{
    pthread_mutex_unlock(m);
}

static void *cleanup_child(void *arg)
{
    pthread_mutex_lock(&cleanup_lock);
    pthread_cleanup_push(cleanup_release, &cleanup_lock);
    if (arg)
        pthread_exit(NULL);
    pthread_cleanup_pop(1);
    return NULL;
}

void cleanup(void *p)
{
    pthread_t t;
    pthread_create(&t, NULL, cleanup_child, p);
}
