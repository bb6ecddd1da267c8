// Barriers, and code that one thread of the team runs.
// options: --confidence low -- -fopenmp
#include <omp.h>
#include <stdlib.h>

#define N 100

static int now[N], next[N], size, threads, left, right, once;
static int early, unwaited[N], both, late;

static void orphan(void)
{
#pragma omp single nowait
    once++;
}

static void correct(void)
{
#pragma omp parallel
    {
        int *own = malloc(sizeof *own);
        if (omp_get_thread_num() == 0)
            threads = omp_get_num_threads();
#pragma omp single
        size = N - 1;
        for (int step = 0; step < threads; step++) {
#pragma omp for
            for (int i = 1; i < size; i++)
                next[i] = now[i - 1] + now[i + 1];
#pragma omp for
            for (int i = 1; i < size; i++)
                *own = now[i] = next[i - 1];
        }
#pragma omp master
        size = 0;
#pragma omp barrier
        *own = size;
#pragma omp sections
        {
            left++;
#pragma omp section
            right++;
        }
        orphan();
        free(own);
    }
}

static void racy(void)
{
    int *shared = malloc(sizeof *shared);
#pragma omp parallel
    {
        int *alias = shared;
#pragma omp master
        early = 1; // expect: data-race high "early"
        int seen = early;
#pragma omp for nowait
        for (int i = 0; i < N; i++)
            unwaited[i] = seen;
#pragma omp single
        seen = unwaited[0]; // expect: data-race
#pragma omp sections
        {
#pragma omp section
            both = 1;
#pragma omp section
            both = 2; // expect: data-race high "both"
        }
        late++; // expect: data-race high "late"
        *alias = seen; // expect: data-race
    }
}

int main(void)
{
    correct();
    racy();
    return size;
}
