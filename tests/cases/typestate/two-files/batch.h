#include <corrlock.h>
#include <pthread.h>

CORRLOCK_PROTOCOL(batch, idle, open, failed);

struct batch { pthread_mutex_t lock; int size; };
int batch_begin(struct batch *b) CORRLOCK_WHEN(zero) CORRLOCK_SETS(b, batch.open) CORRLOCK_OTHERWISE(b, batch.failed);
void batch_add(struct batch *b) CORRLOCK_REQUIRES(b, batch.open);
void batch_commit(struct batch *b) CORRLOCK_REQUIRES(b, batch.open) CORRLOCK_SETS(b, batch.idle);
