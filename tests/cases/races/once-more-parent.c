// Initialisers that wait behind several calls.

#include <pthread.h>

// The parent asks before it starts a thread that asks too.
static pthread_once_t parent_once = PTHREAD_ONCE_INIT;
static int parent_n;

static void parent_init(void)
{
    parent_n = 1;
}

static void *parent_child(void *arg)
{
    pthread_once(&parent_once, parent_init);
    return parent_n ? arg : NULL;
}

static void parent(void)
{
    pthread_once(&parent_once, parent_init);
    pthread_t t[3];
    for (int i = 0; i < 3; i++)
        pthread_create(&t[i], NULL, parent_child, NULL);
}

int main(void)
{
    parent();
    return 0;
}
