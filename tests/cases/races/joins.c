// A join ends what a thread can race with.

#include <pthread.h>
#include <stdlib.h>

unsigned input(void);

// The parent waits first.
static int joined_n;

static void *joined_child(void *arg)
{
    joined_n++;
    return NULL;
}

static void joined(void)
{
    pthread_t t;
    pthread_create(&t, NULL, joined_child, NULL);
    pthread_join(t, NULL);
    joined_n++;
}

// The parent waits for the wrong thread.
static int other_n;

static void *other_child(void *arg)
{
    other_n++; // related: data-race
    return NULL;
}

static void *other_idle(void *arg)
{
    return NULL;
}

static void other(void)
{
    pthread_t first;
    pthread_create(&first, NULL, other_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, other_idle, NULL);
    pthread_join(second, NULL);
    other_n++; // expect: data-race
    pthread_join(first, NULL);
}

// One thread at a time.
static int serial_n;

static void *serial_child(void *arg)
{
    serial_n++;
    return NULL;
}

static void serial(void)
{
    for (int i = 0; i < 4; i++) {
        pthread_t t;
        pthread_create(&t, NULL, serial_child, NULL);
        pthread_join(t, NULL);
    }
}

// All threads of an array are joined.
static pthread_mutex_t array_lock = PTHREAD_MUTEX_INITIALIZER;
static int array_n;

static void *array_child(void *arg)
{
    pthread_mutex_lock(&array_lock);
    array_n++;
    pthread_mutex_unlock(&array_lock);
    return NULL;
}

static void array(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, array_child, NULL);
    for (int i = 0; i < 4; i++)
        pthread_join(t[i], NULL);
    array_n = 0;
}

// The second loop stops short.
static pthread_mutex_t partial_lock = PTHREAD_MUTEX_INITIALIZER;
static int partial_n;

static void *partial_child(void *arg)
{
    pthread_mutex_lock(&partial_lock);
    partial_n++; // related: data-race
    pthread_mutex_unlock(&partial_lock);
    return NULL;
}

static void partial(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, partial_child, NULL);
    for (int i = 0; i < 3; i++)
        pthread_join(t[i], NULL);
    partial_n = 0; // expect: data-race
}

// One element of the array is joined.
static pthread_mutex_t single_lock = PTHREAD_MUTEX_INITIALIZER;
static int single_n;

static void *single_child(void *arg)
{
    pthread_mutex_lock(&single_lock);
    single_n++; // related: data-race
    pthread_mutex_unlock(&single_lock);
    return NULL;
}

static void single(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, single_child, NULL);
    pthread_join(t[0], NULL);
    single_n = 0; // expect: data-race
}

// The handle names only the later thread.
static pthread_mutex_t reused_lock = PTHREAD_MUTEX_INITIALIZER;
static int reused_n;

static void *reused_child(void *arg)
{
    pthread_mutex_lock(&reused_lock);
    reused_n++; // related: data-race
    pthread_mutex_unlock(&reused_lock);
    return NULL;
}

static void reused(void)
{
    pthread_t t;
    pthread_create(&t, NULL, reused_child, NULL);
    pthread_create(&t, NULL, reused_child, NULL);
    pthread_join(t, NULL);
    reused_n = 0; // expect: data-race
}

// The join is conditional.
static int maybe_n;

static void *maybe_child(void *arg)
{
    maybe_n++; // related: data-race
    return NULL;
}

static void maybe(void)
{
    pthread_t t;
    pthread_create(&t, NULL, maybe_child, NULL);
    if (input())
        pthread_join(t, NULL);
    maybe_n = 0; // expect: data-race
}

// Start and stop are functions of their own.
static pthread_t helpers_handle;
static int helpers_n;

static void *helpers_child(void *arg)
{
    helpers_n++;
    return NULL;
}

static void helpers_start(void)
{
    pthread_create(&helpers_handle, NULL, helpers_child, NULL);
}

static void helpers_stop(void)
{
    pthread_join(helpers_handle, NULL);
}

static void helpers(void)
{
    helpers_start();
    helpers_stop();
    helpers_n = 0;
}

// The child joins the grandchild.
static int chain_n;

static void *chain_inner(void *arg)
{
    chain_n++;
    return NULL;
}

static void *chain_outer(void *arg)
{
    pthread_t t;
    pthread_create(&t, NULL, chain_inner, NULL);
    pthread_join(t, NULL);
    return NULL;
}

static void chain(void)
{
    pthread_t t;
    pthread_create(&t, NULL, chain_outer, NULL);
    pthread_join(t, NULL);
    chain_n = 0;
}

// The grandchild outlives the child.
static int orphan_n;

static void *orphan_inner(void *arg)
{
    orphan_n++; // related: data-race
    return NULL;
}

static void *orphan_outer(void *arg)
{
    pthread_t t;
    pthread_create(&t, NULL, orphan_inner, NULL);
    return NULL;
}

static void orphan(void)
{
    pthread_t t;
    pthread_create(&t, NULL, orphan_outer, NULL);
    pthread_join(t, NULL);
    orphan_n = 0; // expect: data-race
}

// Handles on the heap, and a count known only at run time.
static pthread_mutex_t pool_lock = PTHREAD_MUTEX_INITIALIZER;
static int pool_n;

static void *pool_child(void *arg)
{
    pthread_mutex_lock(&pool_lock);
    pool_n++;
    pthread_mutex_unlock(&pool_lock);
    return NULL;
}

static void pool(void)
{
    int count = input() % 8;
    pthread_t *t = malloc(count * sizeof *t);
    for (int i = 0; i < count; i++)
        pthread_create(&t[i], NULL, pool_child, NULL);
    for (int i = 0; i < count; i++)
        pthread_join(t[i], NULL);
    pool_n = 0;
}

int main(void)
{
    joined();
    other();
    serial();
    array();
    partial();
    single();
    reused();
    maybe();
    helpers();
    chain();
    orphan();
    pool();
    return 0;
}
