// options: --confidence low
// POSIX does not promise that `rand` is safe.
#include <pthread.h>
#include <stdlib.h>

static void *roll(void *unused) { return rand() ? unused : 0; } // expect: data-race low "rand"

int main(void)
{
    pthread_t thread;
    pthread_create(&thread, 0, roll, 0);
    roll(0);
    return pthread_join(thread, 0);
}
