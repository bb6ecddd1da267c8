// Joins that cover their threads in less direct ways.

#include <pthread.h>

// Two loops join one array between them.
static pthread_mutex_t halves_lock = PTHREAD_MUTEX_INITIALIZER;
static int halves_n;

static void *halves_child(void *arg)
{
    pthread_mutex_lock(&halves_lock);
    halves_n++;
    pthread_mutex_unlock(&halves_lock);
    return NULL;
}

static void halves(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, halves_child, NULL);
    for (int i = 0; i < 2; i++)
        pthread_join(t[i], NULL);
    for (int i = 2; i < 4; i++)
        pthread_join(t[i], NULL);
    halves_n = 0;
}

int main(void)
{
    halves();
    return 0;
}
