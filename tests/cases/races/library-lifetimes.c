// Correct: nobody else has an object while a library sets it up or destroys it.
#include <pthread.h>
#include <stdlib.h>

struct queue { pthread_mutex_t lock; int length; int *slots; };

void queue_init(struct queue *queue)
{
    pthread_mutex_init(&queue->lock, NULL);
    queue->length = 0;
    queue->slots = malloc(40);
}

void queue_push(struct queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    queue->length++;
    pthread_mutex_unlock(&queue->lock);
}

void queue_destroy(struct queue *queue)
{
    queue->length = -1;
    pthread_mutex_destroy(&queue->lock);
    free(queue->slots);
    free(queue);
}
