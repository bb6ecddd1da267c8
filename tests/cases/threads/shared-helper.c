// A helper with so many callers that they share a context does not bring a later thread back to an earlier call.
#include <pthread.h>

#define FOUR(call) call; call; call; call
#define MANY(call) FOUR(FOUR(FOUR(FOUR(call))))

int failed(void);
static int verbose, late;

static void check(void)
{
    if (failed())
        pthread_exit(0);
}

static void *work(void *unused) { return verbose + late ? unused : 0; } // related: data-race

int main(void)
{
    MANY(check());
    verbose = 1;
    pthread_t thread;
    pthread_create(&thread, 0, work, 0);
    MANY(check());
    late = 1; // expect: data-race "late"
    return pthread_join(thread, 0);
}
