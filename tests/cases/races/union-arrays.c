// A later element of an array in a union lies over the union's other members.
#include <pthread.h>

union pair {
    int both[2];
    struct { int low, high; } halves;
};
static union pair fixed, apart, varying;
static struct { int cells[2], after; } plain;
static int which;

static void *work(void *unused)
{
    fixed.both[1] = 1; // expect: data-race "fixed.halves.high"
    apart.both[1] = 1;
    varying.both[which] = 1; // expect: data-race
    plain.cells[which] = 1;
    return 0;
}

int main(int count, char **words)
{
    pthread_t thread;
    which = count % 2;
    pthread_create(&thread, 0, work, 0);
    int sum = fixed.halves.high; // related: data-race
    sum += apart.halves.low;
    sum += varying.halves.high; // related: data-race
    return sum + plain.after;
}
