// A thread's data is its second parameter, and a pool has no lock.
#ifndef APR_THREAD_MUTEX_NESTED
#define APR_THREAD_MUTEX_NESTED 1
typedef struct apr_pool_t apr_pool_t;
typedef struct apr_thread_t apr_thread_t;
typedef struct apr_thread_mutex_t apr_thread_mutex_t;
#define apr_pool_create(pool, parent) apr_pool_create_ex(pool, parent, 0, 0)
int apr_pool_create_ex(apr_pool_t **, apr_pool_t *, void *, void *);
void *apr_palloc(apr_pool_t *, unsigned long);
int apr_thread_create(apr_thread_t **, void *, void *(*)(apr_thread_t *, void *), void *, apr_pool_t *);
int apr_thread_join(int *, apr_thread_t *);
int apr_thread_mutex_create(apr_thread_mutex_t **, unsigned, apr_pool_t *);
int apr_thread_mutex_lock(apr_thread_mutex_t *), apr_thread_mutex_unlock(apr_thread_mutex_t *);
unsigned apr_atomic_inc32(volatile unsigned *);
#endif

struct shared { apr_pool_t *pool; apr_thread_mutex_t *lock; unsigned counted; int guarded, bare; };

static void *work(apr_thread_t *self, void *data)
{
    struct shared *shared = data;
    apr_thread_mutex_lock(shared->lock);
    apr_thread_mutex_lock(shared->lock);
    shared->guarded++;
    apr_thread_mutex_unlock(shared->lock);
    apr_thread_mutex_unlock(shared->lock);
    apr_atomic_inc32(&shared->counted);
    shared->bare++; // expect: data-race
    return apr_palloc(shared->pool, 8); // expect: data-race
}

int main(void)
{
    static struct shared shared;
    apr_thread_t *first, *second;
    apr_pool_t *threads;
    int status;
    apr_pool_create(&threads, 0);
    apr_pool_create(&shared.pool, 0);
    apr_thread_mutex_create(&shared.lock, APR_THREAD_MUTEX_NESTED, shared.pool);
    apr_thread_create(&first, 0, work, &shared, threads);
    apr_thread_create(&second, 0, work, &shared, threads);
    apr_thread_join(&status, first);
    apr_thread_join(&status, second);
    return shared.guarded + shared.counted;
}
