// A wrapper that a setting turns off is how a library runs without threads. It does not excuse a missing call.
#include <pthread.h>

int wants_threads(void);

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int is_threaded, lines, errors;

static void enter(void) { if (is_threaded) pthread_mutex_lock(&lock); }
static void leave(void) { if (is_threaded) pthread_mutex_unlock(&lock); }

static void *work(void *data)
{
    enter();
    lines++;
    errors++;
    leave();
    return NULL;
}

int main(void)
{
    pthread_t thread;

    is_threaded = wants_threads();
    pthread_create(&thread, NULL, work, NULL);
    errors = 0; // expect: data-race
    enter();
    lines++;
    leave();
    return pthread_join(thread, NULL);
}
