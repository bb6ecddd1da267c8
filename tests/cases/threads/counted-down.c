// Workers that take jobs from `main` also tell it when they are done. What they do after that is not ordered.
#include <pthread.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t has_job = PTHREAD_COND_INITIALIZER, has_room = PTHREAD_COND_INITIALIZER;
static pthread_cond_t is_done = PTHREAD_COND_INITIALIZER;
static int jobs, active = 4, matches, farewells;

static void *work(void *data)
{
    pthread_mutex_lock(&lock);
    for (int i = 0; i < 10; i++) {
        while (!jobs)
            pthread_cond_wait(&has_job, &lock);
        jobs--;
        pthread_cond_signal(&has_room);
        matches++;
    }
    active--;
    pthread_cond_signal(&is_done);
    pthread_mutex_unlock(&lock);
    pthread_mutex_lock(&lock);
    farewells++;
    pthread_mutex_unlock(&lock);
    return NULL;
}

int main(void)
{
    pthread_t thread;

    for (int i = 0; i < 4; i++)
        pthread_create(&thread, NULL, work, NULL);
    pthread_mutex_lock(&lock);
    for (int i = 0; i < 40; i++) {
        while (jobs > 2)
            pthread_cond_wait(&has_room, &lock);
        jobs++;
        pthread_cond_signal(&has_job);
    }
    while (active)
        pthread_cond_wait(&is_done, &lock);
    pthread_mutex_unlock(&lock);
    int found = matches;
    return found + farewells; // expect: data-race
}
