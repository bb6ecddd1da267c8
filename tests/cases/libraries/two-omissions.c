// Each function that omits a lock is a finding. It also shows the unguarded writes that it races with.
// options: --confidence low
#include <pthread.h>

struct queue { pthread_mutex_t lock; int length; };

void queue_push(struct queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    queue->length++;
    pthread_mutex_unlock(&queue->lock);
}

int queue_length(struct queue *queue)
{
    return queue->length; // expect: data-race
}

void queue_clear(struct queue *queue)
{
    queue->length = 0; // expect: data-race // related: data-race
}
