// A caller that ignores a wrapper's result expects it to lock. One that tests the result must act on it.
// options: --confidence low --rule bad-unlock
#include <pthread.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int count;

static int take(pthread_mutex_t *mutex)
{
    int result = pthread_mutex_lock(mutex);

    return result;
}

void ignores(void)
{
    take(&lock);
    count++;
    pthread_mutex_unlock(&lock);
}

void tests(void)
{
    if (take(&lock) == 0)
        count++;
    pthread_mutex_unlock(&lock); // expect: bad-unlock low
}
