// Joins that cover their threads in less direct ways.

#include <pthread.h>

unsigned input(void);

// The count changes between the loops.
static pthread_mutex_t shrunk_lock = PTHREAD_MUTEX_INITIALIZER;
static int shrunk_n;

static void *shrunk_child(void *arg)
{
    pthread_mutex_lock(&shrunk_lock);
    shrunk_n++; // related: data-race
    pthread_mutex_unlock(&shrunk_lock);
    return NULL;
}

static void shrunk(void)
{
    pthread_t t[8];
    int count = input() % 8;
    for (int i = 0; i < count; i++)
        pthread_create(&t[i], NULL, shrunk_child, NULL);
    count--;
    for (int i = 0; i < count; i++)
        pthread_join(t[i], NULL);
    shrunk_n = 0; // expect: data-race
}

int main(void)
{
    shrunk();
    return 0;
}
