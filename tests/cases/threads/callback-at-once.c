// Unknown code may run a callback before it returns, and so under its caller's lock.
// options: --confidence low --rule double-lock
#include <pthread.h>

void for_each(void (*visit)(void));

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER, other = PTHREAD_MUTEX_INITIALIZER;

static void takes_lock(void)
{
    pthread_mutex_lock(&lock); // expect: double-lock low
    pthread_mutex_unlock(&lock);
}

static void takes_other(void)
{
    pthread_mutex_lock(&other);
    pthread_mutex_unlock(&other);
}

int main(void)
{
    pthread_mutex_lock(&lock);
    for_each(takes_lock);
    for_each(takes_other);
    pthread_mutex_unlock(&lock);
    return 0;
}
