// Release and acquire on a flag, and locks that are built from atomics.
// options: --confidence low --rule data-race

#define _GNU_SOURCE
#include <pthread.h>
#include <stdatomic.h>

unsigned input(void);

#define START(handle, routine) pthread_create(&(handle), NULL, routine, NULL)

static atomic_int flag_ready, relaxed_ready;
static int flag_n, relaxed_n;

static void *flag_child(void *arg)
{
    flag_n = 1;
    atomic_store_explicit(&flag_ready, 1, memory_order_release);
    relaxed_n = 1; // expect: data-race "relaxed_n"
    atomic_store_explicit(&relaxed_ready, 1, memory_order_relaxed);
    return NULL;
}

static long sum;

static void flag(void)
{
    pthread_t t;
    START(t, flag_child);
    if (atomic_load_explicit(&flag_ready, memory_order_acquire))
        sum += flag_n;
    if (atomic_load_explicit(&relaxed_ready, memory_order_relaxed))
        sum += relaxed_n;
    pthread_join(t, NULL);
}

static atomic_flag spin_busy = ATOMIC_FLAG_INIT;
static int spin_word, spin_flagged, spin_swapped, spin_tried, spin_after;

static int spin_try(int *word)
{
    int expected = 0;
    return __atomic_compare_exchange_n(word, &expected, 1, 0, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED);
}

static void spin_release(int *word)
{
    __atomic_store_n(word, 0, __ATOMIC_RELEASE);
}

static void *spin_child(void *arg)
{
    while (atomic_flag_test_and_set(&spin_busy))
        continue;
    spin_flagged++;
    atomic_flag_clear(&spin_busy);
    spin_after++; // expect: data-race high "spin_after"

    while (!spin_try(&spin_word))
        continue;
    spin_swapped++;
    spin_release(&spin_word);

    int won = spin_try(&spin_word);
    spin_tried++; // expect: data-race high "spin_tried"
    if (won)
        spin_release(&spin_word);
    return NULL;
}

// Two threads can both see zero before either stores.
static atomic_int split_word;
static int split_n;

static void *split_child(void *arg)
{
    while (atomic_load(&split_word))
        continue;
    atomic_store(&split_word, 1);
    split_n++; // expect: data-race high "split_n"
    atomic_store(&split_word, 0);
    return NULL;
}

static void spin(void)
{
    pthread_t t[4];
    START(t[0], spin_child);
    START(t[1], spin_child);
    START(t[2], split_child);
    START(t[3], split_child);
}

int main(void)
{
    flag();
    spin();
    return 0;
}
