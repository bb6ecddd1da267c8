// Critical sections, atomics, locks and variables that each thread has for itself.
// options: --confidence low -- -fopenmp
#include <omp.h>

static int guarded, counted, locked, nested, mine, per_thread[64];
static int two_names, half_atomic, half_locked, source;
#pragma omp threadprivate(mine)

static omp_lock_t lock;
static omp_nest_lock_t nest;

static void count(void)
{
#pragma omp critical
    guarded++;
}

static void correct(void)
{
#pragma omp parallel
    {
        int ticket, me = omp_get_thread_num();
        count();
#pragma omp critical
        guarded--;
#pragma omp atomic capture
        ticket = counted++;
        mine += ticket;
        per_thread[me] = mine;
        omp_set_lock(&lock);
        locked++;
        omp_unset_lock(&lock);
        omp_set_nest_lock(&nest);
        omp_set_nest_lock(&nest);
        omp_unset_nest_lock(&nest);
        nested++;
        omp_unset_nest_lock(&nest);
    }
}

static void racy(void)
{
#pragma omp parallel
    {
#pragma omp critical(one)
        two_names++; // expect: data-race "two_names"
#pragma omp critical(other)
        two_names--;
#pragma omp atomic
        half_atomic += source; // expect: data-race "source"
#pragma omp atomic write
        source = half_atomic; // expect: data-race "half_atomic"
        if (omp_test_lock(&lock))
            omp_unset_lock(&lock);
        else
            half_locked++; // expect: data-race "half_locked"
    }
}

int main(void)
{
    omp_init_lock(&lock);
    omp_init_nest_lock(&nest);
    correct();
    racy();
    return guarded + counted + locked;
}
