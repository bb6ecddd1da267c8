// An object from a pool is its taker's, although all of them come of one allocation.
#include <pthread.h>
#include <stdlib.h>

struct job {
    struct job *next;
    int step;
};
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct job *spare;
static int done;

static struct job *take(void)
{
    pthread_mutex_lock(&lock);
    struct job *job = spare ? spare : calloc(1, sizeof *job);
    spare = job->next;
    pthread_mutex_unlock(&lock);
    return job;
}

static void *work(void *unused)
{
    struct job *job = take();
    job->step = 1;
    done++; // expect: data-race
    pthread_mutex_lock(&lock);
    job->next = spare;
    spare = job;
    pthread_mutex_unlock(&lock);
    return 0;
}

int main(void)
{
    pthread_t threads[2];
    for (int i = 0; i < 2; i++)
        pthread_create(&threads[i], 0, work, 0);
    return 0;
}
