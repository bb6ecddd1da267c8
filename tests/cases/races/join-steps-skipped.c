// Joins that cover their threads in less direct ways.

#include <pthread.h>

unsigned input(void);

// It may skip a thread.
static pthread_mutex_t skipped_lock = PTHREAD_MUTEX_INITIALIZER;
static int skipped_n;

static void *skipped_child(void *arg)
{
    pthread_mutex_lock(&skipped_lock);
    skipped_n++; // related: data-race
    pthread_mutex_unlock(&skipped_lock);
    return NULL;
}

static void skipped(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, skipped_child, NULL);
    for (int i = 0; i < 4; i++) {
        if (input())
            continue;
        pthread_join(t[i], NULL);
    }
    skipped_n = 0; // expect: data-race
}

int main(void)
{
    skipped();
    return 0;
}
