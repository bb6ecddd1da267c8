// A visible function that the library calls only with its lock is no finding by default. One that a call reaches
// without the lock is.
#include <pthread.h>

struct queue { pthread_mutex_t lock; int length; int dropped; };

void queue_grow_locked(struct queue *queue)
{
    queue->length++;
}

void queue_count_drop(struct queue *queue)
{
    queue->dropped++; // expect: data-race
}

void queue_push(struct queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    queue_grow_locked(queue);
    if (queue->length > 9)
        queue->dropped++;
    pthread_mutex_unlock(&queue->lock);
}

void queue_pop(struct queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    if (--queue->length < 0)
        queue->dropped--;
    pthread_mutex_unlock(&queue->lock);
}

void queue_refuse(struct queue *queue)
{
    queue_count_drop(queue);
}
