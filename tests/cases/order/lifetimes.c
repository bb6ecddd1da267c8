// Both orders must be able to run at once.

#include <pthread.h>

// One thread uses both orders.
static pthread_mutex_t alone_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t alone_b = PTHREAD_MUTEX_INITIALIZER;

static void *alone_child(void *arg)
{
    pthread_mutex_lock(&alone_a);
    pthread_mutex_lock(&alone_b);
    pthread_mutex_unlock(&alone_b);
    pthread_mutex_unlock(&alone_a);
    pthread_mutex_lock(&alone_b);
    pthread_mutex_lock(&alone_a);
    pthread_mutex_unlock(&alone_a);
    pthread_mutex_unlock(&alone_b);
    return NULL;
}

static void alone(void)
{
    pthread_t t;
    pthread_create(&t, NULL, alone_child, NULL);
}

// Two such threads.
static pthread_mutex_t cloned_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t cloned_b = PTHREAD_MUTEX_INITIALIZER;

static void *cloned_child(void *arg)
{
    pthread_mutex_lock(&cloned_a);
    pthread_mutex_lock(&cloned_b); // expect: lock-order
    pthread_mutex_unlock(&cloned_b);
    pthread_mutex_unlock(&cloned_a);
    pthread_mutex_lock(&cloned_b);
    pthread_mutex_lock(&cloned_a); // related: lock-order
    pthread_mutex_unlock(&cloned_a);
    pthread_mutex_unlock(&cloned_b);
    return NULL;
}

static void cloned(void)
{
    pthread_t first;
    pthread_create(&first, NULL, cloned_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, cloned_child, NULL);
}

// The parent is done before the fork.
static pthread_mutex_t before_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t before_b = PTHREAD_MUTEX_INITIALIZER;

static void *before_child(void *arg)
{
    pthread_mutex_lock(&before_a);
    pthread_mutex_lock(&before_b);
    pthread_mutex_unlock(&before_b);
    pthread_mutex_unlock(&before_a);
    return NULL;
}

static void before(void)
{
    pthread_mutex_lock(&before_b);
    pthread_mutex_lock(&before_a);
    pthread_mutex_unlock(&before_a);
    pthread_mutex_unlock(&before_b);
    pthread_t t;
    pthread_create(&t, NULL, before_child, NULL);
}

// The parent starts after the join.
static pthread_mutex_t after_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t after_b = PTHREAD_MUTEX_INITIALIZER;

static void *after_child(void *arg)
{
    pthread_mutex_lock(&after_a);
    pthread_mutex_lock(&after_b);
    pthread_mutex_unlock(&after_b);
    pthread_mutex_unlock(&after_a);
    return NULL;
}

static void after(void)
{
    pthread_t t;
    pthread_create(&t, NULL, after_child, NULL);
    pthread_join(t, NULL);
    pthread_mutex_lock(&after_b);
    pthread_mutex_lock(&after_a);
    pthread_mutex_unlock(&after_a);
    pthread_mutex_unlock(&after_b);
}

// The parent runs in between.
static pthread_mutex_t during_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t during_b = PTHREAD_MUTEX_INITIALIZER;

static void *during_child(void *arg)
{
    pthread_mutex_lock(&during_a);
    pthread_mutex_lock(&during_b); // expect: lock-order
    pthread_mutex_unlock(&during_b);
    pthread_mutex_unlock(&during_a);
    return NULL;
}

static void during(void)
{
    pthread_t t;
    pthread_create(&t, NULL, during_child, NULL);
    pthread_mutex_lock(&during_b);
    pthread_mutex_lock(&during_a); // related: lock-order
    pthread_mutex_unlock(&during_a);
    pthread_mutex_unlock(&during_b);
    pthread_join(t, NULL);
}

// The parent takes its first lock before the fork.
static pthread_mutex_t spanning_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t spanning_b = PTHREAD_MUTEX_INITIALIZER;

static void *spanning_child(void *arg)
{
    pthread_mutex_lock(&spanning_a);
    pthread_mutex_lock(&spanning_b); // expect: lock-order
    pthread_mutex_unlock(&spanning_b);
    pthread_mutex_unlock(&spanning_a);
    return NULL;
}

static void spanning(void)
{
    pthread_mutex_lock(&spanning_b);
    pthread_t t;
    pthread_create(&t, NULL, spanning_child, NULL);
    pthread_mutex_lock(&spanning_a); // related: lock-order
    pthread_mutex_unlock(&spanning_a);
    pthread_mutex_unlock(&spanning_b);
    pthread_join(t, NULL);
}

int main(void)
{
    alone();
    cloned();
    before();
    after();
    during();
    spanning();
    return 0;
}
