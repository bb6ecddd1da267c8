// Ways for a pointer to reach another thread.
// options: --confidence low --rule data-race

#include <pthread.h>
#include <setjmp.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

unsigned input(void);

// In a struct that is returned by value.
struct returned_view {
    int *p;
};

static int returned_n;

static struct returned_view returned_get(void)
{
    return (struct returned_view){&returned_n};
}

static void *returned_child(void *arg)
{
    ++*returned_get().p; // expect: data-race
    return NULL;
}

static void returned(void)
{
    pthread_t first;
    pthread_create(&first, NULL, returned_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, returned_child, NULL);
}

// In an array that is reallocated.
static int grown_n, **grown_all;

static void *grown_child(void *arg)
{
    ++*grown_all[0]; // expect: data-race
    return NULL;
}

static void grown(void)
{
    int **small = malloc(sizeof *small);
    small[0] = &grown_n;
    grown_all = realloc(small, 2 * sizeof *small);
    pthread_t first;
    pthread_create(&first, NULL, grown_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, grown_child, NULL);
}

// By an atomic exchange.
static int *exchanged_slot;

static void *exchanged_child(void *arg)
{
    int *p = __atomic_load_n(&exchanged_slot, __ATOMIC_ACQUIRE);
    if (p)
        ++*p; // related: data-race
    return NULL;
}

static void exchanged(void)
{
    pthread_t t;
    pthread_create(&t, NULL, exchanged_child, NULL);
    int *p = calloc(1, sizeof *p);
    __atomic_exchange_n(&exchanged_slot, p, __ATOMIC_RELEASE);
    *p = 1; // expect: data-race
}

// By a compare-and-swap.
static int *compared_slot;

static void *compared_child(void *arg)
{
    int *p = __atomic_load_n(&compared_slot, __ATOMIC_ACQUIRE);
    if (p)
        ++*p; // related: data-race
    return NULL;
}

static void compared(void)
{
    pthread_t t;
    pthread_create(&t, NULL, compared_child, NULL);
    int *p = calloc(1, sizeof *p);
    __sync_bool_compare_and_swap(&compared_slot, NULL, p);
    *p = 1; // expect: data-race
}

// As the result of a search in a string.
static char found_text[8] = "a:b";

static void *found_child(void *arg)
{
    *strchr(found_text, ':') = 0; // expect: data-race
    return NULL;
}

static void found(void)
{
    pthread_t first;
    pthread_create(&first, NULL, found_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, found_child, NULL);
}

// A loop keeps the object that it published last time.
static pthread_mutex_t previous_lock = PTHREAD_MUTEX_INITIALIZER;
static int *previous_slot;

static void *previous_child(void *arg)
{
    pthread_mutex_lock(&previous_lock);
    if (previous_slot)
        ++*previous_slot; // related: data-race
    pthread_mutex_unlock(&previous_lock);
    return NULL;
}

static void previous(void)
{
    int *last = NULL;
    pthread_t t;
    pthread_create(&t, NULL, previous_child, NULL);
    for (int i = 0; i < 4; i++) {
        int *p = calloc(1, sizeof *p);
        if (last)
            *last = 1; // expect: data-race
        pthread_mutex_lock(&previous_lock);
        previous_slot = p;
        pthread_mutex_unlock(&previous_lock);
        last = p;
    }
}

// Only the address of a member is published.
static pthread_mutex_t member_lock = PTHREAD_MUTEX_INITIALIZER;

struct member_pair {
    int a, b;
};

static int *member_slot;

static void *member_child(void *arg)
{
    pthread_mutex_lock(&member_lock);
    if (member_slot)
        ++*member_slot; // related: data-race
    pthread_mutex_unlock(&member_lock);
    return NULL;
}

static void member(void)
{
    pthread_t t;
    pthread_create(&t, NULL, member_child, NULL);
    struct member_pair *p = calloc(1, sizeof *p);
    pthread_mutex_lock(&member_lock);
    member_slot = &p->b;
    pthread_mutex_unlock(&member_lock);
    p->b = 1; // expect: data-race
}

// Each thread publishes a local of its own.
static pthread_mutex_t stacked_lock = PTHREAD_MUTEX_INITIALIZER;
static int *stacked_slot;

static void *stacked_child(void *arg)
{
    int mine = 0;
    pthread_mutex_lock(&stacked_lock);
    if (stacked_slot)
        ++*stacked_slot; // related: data-race
    stacked_slot = &mine;
    pthread_mutex_unlock(&stacked_lock);
    for (;;)
        mine++; // expect: data-race
    return NULL;
}

static void stacked(void)
{
    pthread_t first;
    pthread_create(&first, NULL, stacked_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, stacked_child, NULL);
}

// Each thread has its own argument, but all point to one counter.
struct behind_job {
    int *total;
};

static void *behind_child(void *arg)
{
    ++*((struct behind_job *)arg)->total; // expect: data-race
    return NULL;
}

static void behind(void)
{
    pthread_t t[4];
    int *total = calloc(1, sizeof *total);
    for (int i = 0; i < 4; i++) {
        struct behind_job *job = malloc(sizeof *job);
        job->total = total;
        pthread_create(&t[i], NULL, behind_child, job);
    }
}

// The elements are handed out twice.
static int rounds_n[4];

static void *rounds_child(void *arg)
{
    ++*(int *)arg; // expect: data-race
    return NULL;
}

static void rounds(void)
{
    pthread_t t;
    for (int round = 0; round < 2; round++)
        for (int i = 0; i < 4; i++)
            pthread_create(&t, NULL, rounds_child, &rounds_n[i]);
}

// The pointer to the lock changes between two forks.
static pthread_mutex_t relocked_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t relocked_b = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t *_Atomic relocked_lock = &relocked_a;
static int relocked_n;

static void *relocked_child(void *arg)
{
    pthread_mutex_t *m = relocked_lock;
    pthread_mutex_lock(m);
    relocked_n++; // expect: data-race
    pthread_mutex_unlock(m);
    return NULL;
}

static void relocked(void)
{
    pthread_t first;
    pthread_create(&first, NULL, relocked_child, NULL);
    relocked_lock = &relocked_b;
    pthread_t second;
    pthread_create(&second, NULL, relocked_child, NULL);
}

// The lock is released under another name.
static pthread_mutex_t aliased_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t aliased_b = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t *aliased_names[2] = {&aliased_a, &aliased_b};
static int aliased_n;

static void *aliased_child(void *arg)
{
    pthread_mutex_lock(&aliased_a);
    pthread_mutex_unlock(aliased_names[input() % 2]);
    aliased_n++; // expect: data-race
    return NULL;
}

static void aliased(void)
{
    pthread_t first;
    pthread_create(&first, NULL, aliased_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, aliased_child, NULL);
}

// A long jump lands outside the lock.
static pthread_mutex_t jumped_lock = PTHREAD_MUTEX_INITIALIZER;
static int jumped_n;

static void *jumped_child(void *arg)
{
    jmp_buf back;
    if (setjmp(back)) {
        jumped_n++; // expect: data-race
        return NULL;
    }
    longjmp(back, 1);
    return NULL;
}

static void jumped(void)
{
    pthread_t first;
    pthread_create(&first, NULL, jumped_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, jumped_child, NULL);
}

// A flag that the thread itself sets is changed by another.
static pthread_mutex_t switched_lock = PTHREAD_MUTEX_INITIALIZER;
static atomic_int switched_on;
static int switched_n;

static void *switched_child(void *arg)
{
    if (switched_on)
        pthread_mutex_lock(&switched_lock);
    if (switched_on)
        switched_n++; // expect: data-race
    if (switched_on)
        pthread_mutex_unlock(&switched_lock);
    return NULL;
}

static void switched(void)
{
    pthread_t first;
    pthread_create(&first, NULL, switched_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, switched_child, NULL);
    switched_on = 1;
}

int main(void)
{
    returned();
    grown();
    exchanged();
    compared();
    found();
    previous();
    member();
    stacked();
    behind();
    rounds();
    relocked();
    aliased();
    jumped();
    switched();
    return 0;
}
