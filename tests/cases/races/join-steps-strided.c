// Joins that cover their threads in less direct ways.

#include <pthread.h>

// It takes every second thread.
static pthread_mutex_t strided_lock = PTHREAD_MUTEX_INITIALIZER;
static int strided_n;

static void *strided_child(void *arg)
{
    pthread_mutex_lock(&strided_lock);
    strided_n++; // related: data-race
    pthread_mutex_unlock(&strided_lock);
    return NULL;
}

static void strided(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, strided_child, NULL);
    for (int i = 0; i < 4; i += 2)
        pthread_join(t[i], NULL);
    strided_n = 0; // expect: data-race
}

int main(void)
{
    strided();
    return 0;
}
