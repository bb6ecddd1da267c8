// A lock-order finding at default confidence. In this library `job_queue` takes job->lock and then
// hub->lock, and `hub_drop_all` takes them the other way round. The library also allocates both kinds of object.
#include <pthread.h>
#include <stdlib.h>

struct hub { pthread_mutex_t lock; struct job *current; };
struct job { pthread_mutex_t lock; struct hub *hub; };
static struct hub *default_hub;

void hub_open_default(void)
{
    struct hub *hub = calloc(1, sizeof *hub);
    pthread_mutex_init(&hub->lock, 0);
    __atomic_store_n(&default_hub, hub, __ATOMIC_SEQ_CST);
}

void job_queue(struct job *job)
{
    struct hub *hub = job->hub;
    pthread_mutex_lock(&job->lock);
    pthread_mutex_lock(&hub->lock); // expect: lock-order
    __atomic_store_n(&hub->current, job, __ATOMIC_SEQ_CST);
    pthread_mutex_unlock(&hub->lock);
    pthread_mutex_unlock(&job->lock);
}

void hub_drop_all(struct hub *hub)
{
    if (!hub)
        hub = __atomic_load_n(&default_hub, __ATOMIC_SEQ_CST);
    pthread_mutex_lock(&hub->lock);
    struct job *job = __atomic_load_n(&hub->current, __ATOMIC_SEQ_CST);
    if (job) {
        pthread_mutex_lock(&job->lock); // related: lock-order
        pthread_mutex_unlock(&job->lock);
    }
    pthread_mutex_unlock(&hub->lock);
}
