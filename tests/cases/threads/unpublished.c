// An object is its maker's until it is linked under a lock or a thread is started, however it is wired up before.
#include <pthread.h>
#include <stdlib.h>

struct link { struct link *next; };
struct session { struct link link; struct link waiters; int state; int retries; };
struct worker { pthread_t thread; int number; };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct link sessions;
static struct worker *workers[4];

static void link_init(struct link *link) { link->next = link; }
static void link_add(struct link *link, struct link *head) { link->next = head->next; head->next = link; }
static void session_init(struct session *session) { session->state = 1; }

static void *serve(void *data)
{
    struct worker *worker = data;

    pthread_mutex_lock(&lock);
    for (struct link *link = sessions.next; link; link = link->next) {
        struct session *session = (struct session *)link;

        session->state++;
        session->retries++;
    }
    pthread_mutex_unlock(&lock);
    return (void *)(long)worker->number;
}

static void worker_start(struct worker **place, int number)
{
    *place = malloc(sizeof **place);
    (*place)->number = number;
    pthread_create(&(*place)->thread, NULL, serve, *place);
}

static void session_open(void)
{
    struct session *session = malloc(sizeof *session);

    link_init(&session->waiters);
    session_init(session);
    pthread_mutex_lock(&lock);
    link_add(&session->link, &sessions);
    pthread_mutex_unlock(&lock);
    session->retries = 0; // expect: data-race
}

int main(void)
{
    for (int i = 0; i < 4; i++)
        worker_start(&workers[i], i);
    for (;;)
        session_open();
}
