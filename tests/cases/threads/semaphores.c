// A semaphore that starts at zero is a signal.
// options: --confidence low --rule data-race

#define _GNU_SOURCE
#include <pthread.h>
#include <semaphore.h>

unsigned input(void);

#define START(handle, routine) pthread_create(&(handle), NULL, routine, NULL)

static sem_t posted_sem;
static int posted_early, posted_late;

static void *posted_child(void *arg)
{
    posted_early = 1;
    sem_post(&posted_sem);
    posted_late = 1; // expect: data-race high "posted_late"
    return NULL;
}

static long posted_sum;

static void posted(void)
{
    pthread_t t;
    sem_init(&posted_sem, 0, 0);
    START(t, posted_child);
    while (sem_wait(&posted_sem) == -1)
        continue;
    posted_sum = posted_early + posted_late;
    pthread_join(t, NULL);
}

// The attempt may fail.
static sem_t tried_sem;
static int tried_tested, tried_ignored;

static void *tried_child(void *arg)
{
    tried_tested = 1;
    tried_ignored = 1; // expect: data-race "tried_ignored"
    sem_post(&tried_sem);
    return NULL;
}

static void tried(void)
{
    pthread_t t;
    sem_init(&tried_sem, 0, 0);
    START(t, tried_child);
    if (sem_trywait(&tried_sem) == 0)
        posted_sum = tried_tested;
    posted_sum = tried_ignored;
    pthread_join(t, NULL);
}

// Another thread posts too.
static sem_t rival_sem;
static int rival_n;

static void *rival_child(void *arg)
{
    rival_n = 1; // expect: data-race "rival_n"
    sem_post(&rival_sem);
    return NULL;
}

static void *rival_other(void *arg)
{
    sem_post(&rival_sem);
    return NULL;
}

static void rival(void)
{
    pthread_t t, u;
    sem_init(&rival_sem, 0, 0);
    START(t, rival_child);
    START(u, rival_other);
    sem_wait(&rival_sem);
    posted_sum = rival_n;
    pthread_join(t, NULL);
    pthread_join(u, NULL);
}

// The order passes through a third thread.
static sem_t relay_first, relay_second;
static int relay_n;

static void *relay_middle(void *arg)
{
    sem_wait(&relay_first);
    sem_post(&relay_second);
    return NULL;
}

static void *relay_last(void *arg)
{
    sem_wait(&relay_second);
    relay_n++;
    return NULL;
}

static void relay(void)
{
    pthread_t t, u;
    sem_init(&relay_first, 0, 0);
    sem_init(&relay_second, 0, 0);
    START(t, relay_middle);
    START(u, relay_last);
    relay_n = 1;
    sem_post(&relay_first);
    pthread_join(t, NULL);
    pthread_join(u, NULL);
}

int main(void)
{
    posted();
    tried();
    rival();
    relay();
    return 0;
}
