// The wait needs the mutex, and nothing holds it: `main` has no caller that could.
#include <pthread.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t idle = PTHREAD_COND_INITIALIZER;
static int busy;

static void *run(void *unused)
{
    pthread_mutex_lock(&lock);
    busy--;
    pthread_mutex_unlock(&lock);
    pthread_cond_signal(&idle);
    return unused;
}

int main(int argc, char **argv)
{
    pthread_t thread;
    busy = argc;
    for (int i = 0; i < argc; i++)
        pthread_create(&thread, 0, run, 0);
    while (busy > 0)                     // expect: data-race
        pthread_cond_wait(&idle, &lock); // expect: bad-unlock
    return 0;
}
