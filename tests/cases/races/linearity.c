// A name that stands for several locks guards nothing.

#include <pthread.h>
#include <stdlib.h>

// One lock on the heap.
static pthread_mutex_t *single_lock;
static int single_n;

static void *single_child(void *arg)
{
    pthread_mutex_lock(single_lock);
    single_n++;
    pthread_mutex_unlock(single_lock);
    return NULL;
}

static void single(void)
{
    single_lock = malloc(sizeof *single_lock);
    pthread_mutex_init(single_lock, NULL);
    pthread_t first;
    pthread_create(&first, NULL, single_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, single_child, NULL);
}

// A lock on each thread's stack.
static int stack_n;

static void *stack_child(void *arg)
{
    pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&m);
    stack_n++; // expect: data-race
    pthread_mutex_unlock(&m);
    return NULL;
}

static void stack(void)
{
    pthread_t first;
    pthread_create(&first, NULL, stack_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, stack_child, NULL);
}

// One lock of an array.
static pthread_mutex_t fixed_locks[4];
static int fixed_n;

static void *fixed_child(void *arg)
{
    pthread_mutex_lock(&fixed_locks[2]);
    fixed_n++;
    pthread_mutex_unlock(&fixed_locks[2]);
    return NULL;
}

static void fixed(void)
{
    pthread_t first;
    pthread_create(&first, NULL, fixed_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, fixed_child, NULL);
}

// Two locks from one constructor.
static pthread_mutex_t *factory_a, *factory_b;
static int factory_safe, factory_racy;

static pthread_mutex_t *factory_new(void)
{
    pthread_mutex_t *m = malloc(sizeof *m);
    pthread_mutex_init(m, NULL);
    return m;
}

static void *factory_left(void *arg)
{
    pthread_mutex_lock(factory_a);
    factory_safe++;
    factory_racy++; // expect: data-race
    pthread_mutex_unlock(factory_a);
    return NULL;
}

static void *factory_right(void *arg)
{
    pthread_mutex_lock(factory_a);
    factory_safe++;
    pthread_mutex_unlock(factory_a);
    pthread_mutex_lock(factory_b);
    factory_racy++; // related: data-race
    pthread_mutex_unlock(factory_b);
    return NULL;
}

static void factory(void)
{
    factory_a = factory_new();
    factory_b = factory_new();
    pthread_t first;
    pthread_create(&first, NULL, factory_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, factory_right, NULL);
}

int main(void)
{
    single();
    stack();
    fixed();
    factory();
    return 0;
}
