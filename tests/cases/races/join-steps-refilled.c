// Joins that cover their threads in less direct ways.

#include <pthread.h>

// The array is filled twice and joined once.
static pthread_mutex_t refilled_lock = PTHREAD_MUTEX_INITIALIZER;
static int refilled_n;

static void *refilled_child(void *arg)
{
    pthread_mutex_lock(&refilled_lock);
    refilled_n++; // related: data-race
    pthread_mutex_unlock(&refilled_lock);
    return NULL;
}

static void refilled(void)
{
    pthread_t t[4];
    for (int round = 0; round < 2; round++)
        for (int i = 0; i < 4; i++)
            pthread_create(&t[i], NULL, refilled_child, NULL);
    for (int i = 0; i < 4; i++)
        pthread_join(t[i], NULL);
    refilled_n = 0; // expect: data-race
}

int main(void)
{
    refilled();
    return 0;
}
