// A lock-leak at default confidence: `client_wait` returns with `big_lock` held when the client is
// offline. The wrapper only logs a failure of pthread_mutex_lock, and the function has further locked sections.
#include <pthread.h>
#include <stdio.h>

struct client { int online, busy; };
static pthread_mutex_t big_lock = PTHREAD_MUTEX_INITIALIZER;

static void enter(pthread_mutex_t *mutex)
{
    int error = pthread_mutex_lock(mutex);
    if (error != 0)
        fprintf(stderr, "cannot lock: %d\n", error);
}

static int client_idle(struct client *client)
{
    enter(&big_lock);
    int idle = !client->busy;
    pthread_mutex_unlock(&big_lock);
    return idle;
}

int client_wait(struct client *client, int tries)
{
    enter(&big_lock);
    if (!client->online)
        return -2; // expect: lock-leak
    pthread_mutex_unlock(&big_lock);
    if (client_idle(client))
        return 0;
    while (tries-- > 0)
        if (client_idle(client))
            return 0;
    return -1;
}
