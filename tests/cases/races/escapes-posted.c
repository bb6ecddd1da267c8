// A semaphore as a lock. The second race is missed only beside the first.
// options: --confidence low --rule data-race

#include <pthread.h>
#include <semaphore.h>

// In a struct that is returned by value.
struct returned_view {
    int *p;
};

static int returned_n;

static struct returned_view returned_get(void)
{
    return (struct returned_view){&returned_n};
}

static void *returned_child(void *arg)
{
    ++*returned_get().p; // expect: data-race
    return NULL;
}

static void returned(void)
{
    pthread_t first;
    pthread_create(&first, NULL, returned_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, returned_child, NULL);
}

// A semaphore that is posted once too often is no lock.
static sem_t posted_lock;
static int posted_n;

static void *posted_child(void *arg)
{
    sem_wait(&posted_lock);
    posted_n++; // expect: data-race
    sem_post(&posted_lock);
    return NULL;
}

static void *posted_idle(void *arg)
{
    return NULL;
}

static void posted(void)
{
    pthread_t t;
    pthread_create(&t, NULL, posted_idle, NULL);
    sem_init(&posted_lock, 0, 1);
    sem_post(&posted_lock);
    pthread_t first;
    pthread_create(&first, NULL, posted_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, posted_child, NULL);
}

int main(void)
{
    returned();
    posted();
    return 0;
}
