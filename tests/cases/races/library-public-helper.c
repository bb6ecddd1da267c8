// A library's visible function can be called from outside, though the library calls it too.
// options: --confidence low
#include <pthread.h>

struct queue { pthread_mutex_t lock; int length; };

void queue_reset(struct queue *queue)
{
    queue->length = 0; // expect: data-race
}

void queue_push(struct queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    if (++queue->length > 9)
        queue_reset(queue);
    pthread_mutex_unlock(&queue->lock);
}
