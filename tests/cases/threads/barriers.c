// A barrier orders the phases of the threads that it waits for.
// options: --confidence low --rule data-race

#define _GNU_SOURCE
#include <pthread.h>

unsigned input(void);

#define START(handle, routine) pthread_create(&(handle), NULL, routine, NULL)

static pthread_barrier_t rounds_barrier;
static int rounds_n, rounds_same;

static void *rounds_child(void *arg)
{
    long sum = 0;
    for (int round = 0; round < 100; round++) {
        pthread_barrier_wait(&rounds_barrier);
        sum += rounds_n + rounds_same;
        pthread_barrier_wait(&rounds_barrier);
    }
    return (void *)sum;
}

static void rounds(void)
{
    pthread_t t[3];
    pthread_barrier_init(&rounds_barrier, NULL, 4);
    for (int i = 0; i < 3; i++)
        START(t[i], rounds_child);
    for (int round = 0; round < 100; round++) {
        rounds_n = round;
        pthread_barrier_wait(&rounds_barrier);
        rounds_same = round; // expect: data-race high "rounds_same"
        pthread_barrier_wait(&rounds_barrier);
    }
    for (int i = 0; i < 3; i++)
        pthread_join(t[i], NULL);
}

// Two of three threads are enough to open it.
static pthread_barrier_t short_barrier;
static int short_n;

static void *short_child(void *arg)
{
    pthread_barrier_wait(&short_barrier);
    return (void *)(long)short_n;
}

static void short_count(void)
{
    pthread_t t, u;
    pthread_barrier_init(&short_barrier, NULL, 2);
    START(t, short_child);
    START(u, short_child);
    short_n = 1; // expect: data-race low "short_n"
    pthread_barrier_wait(&short_barrier);
}

int main(void)
{
    rounds();
    short_count();
    return 0;
}
