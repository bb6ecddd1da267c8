// A declared guard is checked at every access, even where inference sees no second thread at the location.
#include <corrlock.h>
#include <pthread.h>
#include <stdlib.h>

static pthread_mutex_t stats_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t table_lock = PTHREAD_RWLOCK_INITIALIZER;
static int hits CORRLOCK_GUARDED_BY(stats_lock);
static int misses CORRLOCK_GUARDED_BY(stats_lock);
static int drops CORRLOCK_GUARDED_BY(stats_lock);
static int size CORRLOCK_GUARDED_BY(table_lock);
static int version CORRLOCK_GUARDED_BY(table_lock);

struct account {
    pthread_mutex_t lock;
    int balance CORRLOCK_GUARDED_BY(lock);
    int limit CORRLOCK_GUARDED_BY(lock);
    int *history CORRLOCK_POINTEE_GUARDED_BY(lock);
};
static struct account *from, *to;

static void increment(int *n) { ++*n; }

static struct account *open_account(void)
{
    struct account *a = malloc(sizeof *a);
    pthread_mutex_init(&a->lock, NULL);
    a->balance = a->limit = 0;
    a->history = calloc(4, sizeof(int));
    return a;
}

static void *worker(void *unused)
{
    pthread_mutex_lock(&stats_lock);
    increment(&hits);
    drops++; // related: data-race
    pthread_mutex_unlock(&stats_lock);
    misses++; // expect: data-race high "misses"

    pthread_rwlock_rdlock(&table_lock);
    version = size; // expect: data-race high "version"
    pthread_rwlock_unlock(&table_lock);

    pthread_mutex_lock(&from->lock);
    from->balance--;
    from->history[0] = 1;
    to->limit++; // expect: data-race high "account.limit"
    pthread_mutex_unlock(&from->lock);
    from->history[1] = 1; // expect: data-race high "*account.history"
    return unused;
}

int main(void)
{
    pthread_t thread;
    hits = 0;
    from = open_account();
    to = open_account();
    pthread_create(&thread, NULL, worker, NULL);
    open_account();
    drops = 0; // expect: data-race high "drops"
    pthread_join(thread, NULL);
    return hits;
}
