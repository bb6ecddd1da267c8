// Tasks run beside their creator until it waits for them.
// options: --confidence low -- -fopenmp
#define N 100

static int first, second, grouped, results[N], forgotten;
static int unwaited, siblings, repeated;

static void correct(void)
{
    int copied = 1;
#pragma omp parallel
#pragma omp single
    {
#pragma omp task firstprivate(copied)
        first = copied;
#pragma omp task
        second = 2;
        copied++;
#pragma omp taskwait
        first += second;
#pragma omp taskgroup
        {
#pragma omp task
            grouped = 1;
        }
        grouped++;
        for (int i = 0; i < N; i++) {
#pragma omp task
            results[i] = i;
        }
#pragma omp taskwait
#pragma omp taskloop
        for (int i = 0; i < N; i++)
            results[i]++;
#pragma omp task
        forgotten = 1;
    }
    forgotten++;
}

static void racy(void)
{
#pragma omp parallel
#pragma omp single
    {
#pragma omp task
        unwaited = 1;
        unwaited = 2; // expect: data-race "unwaited"
#pragma omp task
        siblings = 1; // expect: data-race "siblings"
#pragma omp task
        siblings = 2;
        for (int i = 0; i < N; i++) {
#pragma omp task
            repeated += i; // expect: data-race "repeated"
        }
    }
}

int main(void)
{
    correct();
    racy();
    return first;
}
