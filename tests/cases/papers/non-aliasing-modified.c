// "Checking Programmer-Specified Non-Aliasing", section 6, on C's own rule: whether one object may be passed
// twice depends on the body, or on the clauses.
// options: --confidence low --rule restrict-violation
#include <corrlock.h>

static int larger(int *restrict a, int *restrict b) { return *a > *b ? *a : *b; }
static void take_over(int *restrict a, int *restrict b) { *a = *b; }
int compare(int *restrict a, int *restrict b) CORRLOCK_READS(*a, *b);
void merge(int *restrict a, int *restrict b) CORRLOCK_AFFECTS(*a) CORRLOCK_READS(*b);

void passed_twice(int *value)
{
    larger(value, value);
    compare(value, value);
    take_over(value, value); // expect: restrict-violation high
    merge(value, value); // expect: restrict-violation high
}
