// Each task has its job for itself, and shares the pool's data.
#include "glib.h"

struct job { int size; };
struct totals { GMutex lock; int bytes, jobs; };

static void run(void *own, void *shared)
{
    struct job *job = own;
    struct totals *totals = shared;
    job->size *= 2;
    g_mutex_lock(&totals->lock);
    totals->bytes += job->size;
    g_mutex_unlock(&totals->lock);
    totals->jobs++; // expect: data-race
}

int main(void)
{
    static struct totals totals;
    GThreadPool *pool = g_thread_pool_new(run, &totals, 4, 0, 0);
    for (int i = 0; i < 9; i++) {
        struct job *job = g_malloc0(sizeof *job);
        job->size = i;
        g_thread_pool_push(pool, job, 0);
    }
    g_thread_pool_free(pool, 0, TRUE);
    return totals.bytes;
}
