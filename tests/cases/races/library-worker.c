// A handle that comes back from the caller is the object that the library gave out.
#include <pthread.h>
#include <stdlib.h>

struct queue { pthread_mutex_t lock; int length; pthread_t worker; };

static void *work(void *data)
{
    struct queue *queue = data;

    for (;;)
        queue->length--; // expect: data-race
}

struct queue *queue_new(void)
{
    struct queue *queue = calloc(1, sizeof *queue);

    pthread_mutex_init(&queue->lock, NULL);
    pthread_create(&queue->worker, NULL, work, queue);
    return queue;
}

void queue_push(struct queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    queue->length++;
    pthread_mutex_unlock(&queue->lock);
}
