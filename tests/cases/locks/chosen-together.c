// A lock and a counter that are chosen together stay paired, and a wrong pair is a race.
#include <pthread.h>

static pthread_mutex_t fast_lock = PTHREAD_MUTEX_INITIALIZER, slow_lock = PTHREAD_MUTEX_INITIALIZER;
static int fast, slow, odd;
int weight(void);

static void *count(void *unused)
{
    pthread_mutex_t *lock = &slow_lock;
    int *length = &slow;
    if (weight() > 9) {
        lock = &fast_lock;
        length = &fast;
    }
    pthread_mutex_lock(lock);
    ++*length;
    odd++; // expect: data-race "odd"
    pthread_mutex_unlock(lock);
    return unused;
}

int main(void)
{
    pthread_t a, b;
    pthread_create(&a, 0, count, 0);
    pthread_create(&b, 0, count, 0);
}
