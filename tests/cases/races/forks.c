// A location is shared where a child's effect meets its parent's future.

#include <pthread.h>

unsigned input(void);

// The parent is done before the child starts.
static int before_n;

static void *before_child(void *arg)
{
    before_n++;
    return NULL;
}

static void before(void)
{
    before_n = 1;
    pthread_t t;
    pthread_create(&t, NULL, before_child, NULL);
}

// The parent goes on writing.
static int after_n;

static void *after_child(void *arg)
{
    after_n++; // related: data-race
    return NULL;
}

static void after(void)
{
    pthread_t t;
    pthread_create(&t, NULL, after_child, NULL);
    after_n = 1; // expect: data-race
}

// Reads do not conflict.
static int readers_n;

static void *readers_child(void *arg)
{
    return readers_n ? arg : NULL;
}

static void readers(void)
{
    readers_n = 1;
    pthread_t first;
    pthread_create(&first, NULL, readers_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, readers_child, NULL);
}

// A fork in a loop meets itself.
static int looped_n;

static void *looped_child(void *arg)
{
    looped_n++; // expect: data-race
    return NULL;
}

static void looped(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, looped_child, NULL);
}

// What comes before a fork in a loop also comes after one.
static int repeated_n;

static void *repeated_child(void *arg)
{
    return repeated_n ? arg : NULL; // related: data-race
}

static void repeated(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++) {
        repeated_n = i; // expect: data-race
        pthread_create(&t[i], NULL, repeated_child, NULL);
    }
}

// The future of a fork in a callee includes the rest of its caller.
static int callee_n;

static void *callee_child(void *arg)
{
    callee_n++; // related: data-race
    return NULL;
}

static void callee_start(void)
{
    pthread_t t;
    pthread_create(&t, NULL, callee_child, NULL);
}

static void callee(void)
{
    callee_start();
    callee_n = 2; // expect: data-race
}

// A function that forks is called twice.
static int twice_n;

static void *twice_child(void *arg)
{
    twice_n++; // expect: data-race
    return NULL;
}

static void twice_start(void)
{
    pthread_t t;
    pthread_create(&t, NULL, twice_child, NULL);
}

static void twice(void)
{
    twice_start();
    twice_start();
}

// Only one of the two forks happens.
static int branches_n;

static void *branches_child(void *arg)
{
    branches_n++;
    return NULL;
}

static void branches(void)
{
    pthread_t t;
    if (input())
        pthread_create(&t, NULL, branches_child, NULL);
    else
        pthread_create(&t, NULL, branches_child, &t);
}

// A helper runs before the fork on shared data, and after it on other data.
static int context_shared, context_own;

static void context_set(int *p)
{
    *p = 1;
}

static void *context_child(void *arg)
{
    context_shared++;
    return NULL;
}

static void context(void)
{
    context_set(&context_shared);
    pthread_t t;
    pthread_create(&t, NULL, context_child, NULL);
    context_set(&context_own);
}

// A grandchild meets its grandparent.
static int nested_n;

static void *nested_inner(void *arg)
{
    nested_n++; // related: data-race
    return NULL;
}

static void *nested_outer(void *arg)
{
    pthread_t t;
    pthread_create(&t, NULL, nested_inner, NULL);
    return NULL;
}

static void nested(void)
{
    pthread_t t;
    pthread_create(&t, NULL, nested_outer, NULL);
    nested_n = 1; // expect: data-race
}

// A thread starts itself.
static int recursive_n;

static void *recursive_child(void *arg)
{
    if (arg) {
        pthread_t t;
        pthread_create(&t, NULL, recursive_child, NULL);
    }
    recursive_n++; // expect: data-race
    return NULL;
}

static void recursive(void)
{
    pthread_t t;
    pthread_create(&t, NULL, recursive_child, &recursive_n);
}

// Accesses before the location becomes shared need no lock.
static pthread_mutex_t phases_lock = PTHREAD_MUTEX_INITIALIZER;
static int phases_n;

static void *phases_child(void *arg)
{
    pthread_mutex_lock(&phases_lock);
    phases_n++;
    pthread_mutex_unlock(&phases_lock);
    return NULL;
}

static void phases(void)
{
    phases_n = 5;
    pthread_t t;
    pthread_create(&t, NULL, phases_child, NULL);
    pthread_mutex_lock(&phases_lock);
    phases_n--;
    pthread_mutex_unlock(&phases_lock);
}

int main(void)
{
    before();
    after();
    readers();
    looped();
    repeated();
    callee();
    twice();
    branches();
    context();
    nested();
    recursive();
    phases();
    return 0;
}
