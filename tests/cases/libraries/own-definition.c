// Where the library itself is analysed, its bodies count and not their models.
#include <pthread.h>

static int takes;

void uv_mutex_lock(pthread_mutex_t *mutex)
{
    takes++; // expect: data-race "takes"
    pthread_mutex_lock(mutex);
}

static void *work(void *mutex)
{
    uv_mutex_lock(mutex);
    pthread_mutex_unlock(mutex);
    return 0;
}

int main(void)
{
    static pthread_mutex_t mutex;
    pthread_t thread;
    pthread_create(&thread, 0, work, &mutex);
    work(&mutex);
    return pthread_join(thread, 0);
}
