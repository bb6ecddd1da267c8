// A function whose callee takes a lock is not called with it, unless it drops the lock first.
// options: --rule bad-unlock
#include <pthread.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int started;

static void start(void)
{
    pthread_mutex_lock(&lock);
    started++;
    pthread_mutex_unlock(&lock);
}

int parse_and_start(const char *text)
{
    if (!*text) {
        pthread_mutex_unlock(&lock); // expect: bad-unlock
        return -1;
    }
    start();
    return 0;
}

int unlock_and_start(const char *text)
{
    if (!*text)
        return -1;
    pthread_mutex_unlock(&lock);
    start();
    return 0;
}
