// Annotated functions with bodies: both the annotations and the bodies count.
#include "batch.h"

int batch_begin(struct batch *self) { return self->size; }
void batch_commit(struct batch *self) { self->size = 0; }

void batch_add(struct batch *self)
{
    pthread_mutex_lock(&self->lock); // expect: double-lock
    self->size++;
    pthread_mutex_unlock(&self->lock);
}
