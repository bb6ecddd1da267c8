// Two packs that are merged keep their own locks, and an unpack need not be lexical.
// options: --confidence low
#include <corrlock.h>
#include <pthread.h>

struct cell {
    pthread_mutex_t *lock CORRLOCK_QUANTIFIED;
    int *value CORRLOCK_QUANTIFIED CORRLOCK_POINTEE_GUARDED_BY(lock);
    int id;
};

static pthread_mutex_t left_lock = PTHREAD_MUTEX_INITIALIZER, right_lock = PTHREAD_MUTEX_INITIALIZER;
static int left, right;
static struct cell cells[2];

static void enter(struct cell *c)
{
    CORRLOCK_UNPACK(c);
    pthread_mutex_lock(c->lock);
}

static void leave(struct cell *c)
{
    pthread_mutex_unlock(c->lock);
    CORRLOCK_END_UNPACK(c);
}

static void *worker(void *unused)
{
    for (int i = 0; i < 2; i++) {
        struct cell *c = &cells[i];
        int id = c->id;
        enter(c);
        *c->value += id;
        leave(c);
    }
    return unused;
}

int main(void)
{
    pthread_t a, b;
    cells[0].lock = &left_lock;
    cells[0].value = &left;
    CORRLOCK_PACK(&cells[0]);
    cells[1].lock = &right_lock;
    cells[1].value = &right;
    CORRLOCK_PACK(&cells[1]);
    pthread_create(&a, NULL, worker, NULL);
    pthread_create(&b, NULL, worker, NULL);
    return 0;
}
