// `error` returns only if its status is zero.
#include <error.h>
#include <pthread.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

void fatal(int bad)
{
    pthread_mutex_lock(&lock);
    if (bad) {
        pthread_mutex_unlock(&lock);
        error(1, 0, "bad");
    }
    pthread_mutex_unlock(&lock);
}

void warning(int bad)
{
    pthread_mutex_lock(&lock);
    if (bad) {
        pthread_mutex_unlock(&lock);
        error(0, 0, "bad");
    }
    pthread_mutex_unlock(&lock); // expect: bad-unlock
}
