// No finding. `take` tries for a while, warns on a timeout, and then blocks: with a valid deadline it
// always returns with the mutex held.
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <time.h>

static pthread_mutex_t buffer_lock = PTHREAD_MUTEX_INITIALIZER;
static int filled;

static int take(pthread_mutex_t *mutex)
{
    struct timespec deadline = { time(0) + 1, 0 };
    int result = pthread_mutex_timedlock(mutex, &deadline);
    if (result == ETIMEDOUT) {
        puts("slow lock");
        result = pthread_mutex_lock(mutex);
    }
    return result;
}

static void *fill(void *unused)
{
    take(&buffer_lock);
    filled++;
    pthread_mutex_unlock(&buffer_lock);
    return 0;
}

int main(void)
{
    pthread_t thread;
    pthread_create(&thread, 0, fill, 0);
    fill(0);
    pthread_join(thread, 0);
    return 0;
}
