// Initialising an object's lock does not keep it private once threads run, also if a loop starts them.
#include <pthread.h>

struct gate { pthread_mutex_t lock; int passed; };
static struct gate gates[2];
static pthread_t guards[3];

static void *watch(void *unused)
{
    return (void *)(long)gates[1].passed; // related: data-race
}

static void reset(int *count)
{
    *count = 0; // expect: data-race "gates[].passed"
}

int main(void)
{
    for (int i = 0; i < 2; i++)
        pthread_mutex_init(&gates[i].lock, NULL);
    for (int i = 0; i < 3; i++)
        pthread_create(&guards[i], NULL, watch, NULL);
    reset(&gates[1].passed);
    for (int i = 0; i < 3; i++)
        pthread_join(guards[i], NULL);
    return 0;
}
