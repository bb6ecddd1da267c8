// Threads that one wrapper starts are told apart by the function that each is given.
#include <pthread.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int prepared, late;

static void *enter(void *job)
{
    ((void (*)(void))job)();
    return 0;
}

static pthread_t launch(void (*job)(void))
{
    pthread_t thread;
    pthread_create(&thread, 0, enter, job);
    return thread;
}

static void helper(void)
{
    pthread_mutex_lock(&lock);
    prepared++;
    late++; // related: data-race
    pthread_mutex_unlock(&lock);
}

static void leader(void)
{
    prepared = 1;
    pthread_t thread = launch(helper);
    late = 1; // expect: data-race
    pthread_join(thread, 0);
}

// The handles share an array, so no join is followed. The code still prepares a round before it starts its helpers.
static pthread_t handles[8];
static int crew, round_size;

static void member(void)
{
    pthread_mutex_lock(&lock);
    round_size--;
    pthread_mutex_unlock(&lock);
}

static void captain(void)
{
    round_size = 8;
    for (int i = 1; i < crew; i++)
        handles[i] = launch(member);
    for (int i = 1; i < crew; i++)
        pthread_join(handles[i], 0);
}

int main(int count, char **words)
{
    crew = count % 8;
    for (int round = 0; round < count; round++) {
        handles[0] = launch(captain);
        pthread_join(handles[0], 0);
    }
    while (count--)
        pthread_join(launch(leader), 0);
    return 0;
}
