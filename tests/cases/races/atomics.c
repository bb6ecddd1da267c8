// Atomic accesses race only with plain ones.

#include <pthread.h>
#include <stdatomic.h>

// An atomic type makes each access atomic.
static atomic_int typed_n;

static void *typed_child(void *arg)
{
    typed_n++;
    atomic_fetch_add(&typed_n, 1);
    typed_n = 0;
    return NULL;
}

static void typed(void)
{
    pthread_t first;
    pthread_create(&first, NULL, typed_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, typed_child, NULL);
}

// The GNU built-ins.
static int builtin_n;

static void *builtin_child(void *arg)
{
    __atomic_fetch_add(&builtin_n, 1, __ATOMIC_RELAXED);
    __sync_fetch_and_add(&builtin_n, 1);
    return NULL;
}

static void builtin(void)
{
    pthread_t first;
    pthread_create(&first, NULL, builtin_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, builtin_child, NULL);
}

// An atomic load against a plain read.
static int loads_n;

static void *loads_left(void *arg)
{
    return __atomic_load_n(&loads_n, __ATOMIC_SEQ_CST) ? arg : NULL;
}

static void *loads_right(void *arg)
{
    return loads_n ? arg : NULL;
}

static void loads(void)
{
    pthread_t first;
    pthread_create(&first, NULL, loads_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, loads_right, NULL);
}

// A failed exchange writes its second argument plainly.
static atomic_int expected_n;
static int expected_old;

static void *expected_child(void *arg)
{
    atomic_compare_exchange_strong(&expected_n, &expected_old, 1); // expect: data-race
    return NULL;
}

static void expected(void)
{
    pthread_t first;
    pthread_create(&first, NULL, expected_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, expected_child, NULL);
}

// Volatile is not atomic.
static volatile int unordered_n;

static void *unordered_child(void *arg)
{
    unordered_n++; // expect: data-race
    return NULL;
}

static void unordered(void)
{
    pthread_t first;
    pthread_create(&first, NULL, unordered_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, unordered_child, NULL);
}

int main(void)
{
    typed();
    builtin();
    loads();
    expected();
    unordered();
    return 0;
}
