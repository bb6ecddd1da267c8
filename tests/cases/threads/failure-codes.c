// A call that can fail in one way only has succeeded if it did not fail in that way.
// options: --confidence low

#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <threads.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static sem_t turn;
static mtx_t nested;
static int busy_n, timed_n, turn_n;

static void *child(void *deadline)
{
    if (pthread_mutex_trylock(&lock) != EBUSY) {
        busy_n++;
        pthread_mutex_unlock(&lock);
    }
    if (pthread_mutex_timedlock(&lock, deadline) != ETIMEDOUT) {
        timed_n++;
        pthread_mutex_unlock(&lock);
    }
    if (sem_trywait(&turn) != -1) {
        turn_n++;
        sem_post(&turn);
    }
    mtx_lock(&nested);
    mtx_lock(&nested);
    mtx_unlock(&nested);
    mtx_unlock(&nested);
    return NULL;
}

int main(void)
{
    static struct timespec deadline;
    pthread_t t, u;
    sem_init(&turn, 0, 1);
    mtx_init(&nested, mtx_timed | mtx_recursive);
    pthread_create(&t, NULL, child, &deadline);
    pthread_create(&u, NULL, child, &deadline);
    return 0;
}
