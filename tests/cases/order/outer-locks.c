// A common outer lock or a trylock rules a cycle out.

#include <pthread.h>

// Both hold the gate.
static pthread_mutex_t gated_gate = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t gated_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t gated_b = PTHREAD_MUTEX_INITIALIZER;

static void *gated_left(void *arg)
{
    pthread_mutex_lock(&gated_gate);
    pthread_mutex_lock(&gated_a);
    pthread_mutex_lock(&gated_b);
    pthread_mutex_unlock(&gated_b);
    pthread_mutex_unlock(&gated_a);
    pthread_mutex_unlock(&gated_gate);
    return NULL;
}

static void *gated_right(void *arg)
{
    pthread_mutex_lock(&gated_gate);
    pthread_mutex_lock(&gated_b);
    pthread_mutex_lock(&gated_a);
    pthread_mutex_unlock(&gated_a);
    pthread_mutex_unlock(&gated_b);
    pthread_mutex_unlock(&gated_gate);
    return NULL;
}

static void gated(void)
{
    pthread_t first;
    pthread_create(&first, NULL, gated_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, gated_right, NULL);
}

// Only one does.
static pthread_mutex_t half_gate = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t half_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t half_b = PTHREAD_MUTEX_INITIALIZER;

static void *half_left(void *arg)
{
    pthread_mutex_lock(&half_gate);
    pthread_mutex_lock(&half_a);
    pthread_mutex_lock(&half_b); // expect: lock-order
    pthread_mutex_unlock(&half_b);
    pthread_mutex_unlock(&half_a);
    pthread_mutex_unlock(&half_gate);
    return NULL;
}

static void *half_right(void *arg)
{
    pthread_mutex_lock(&half_b);
    pthread_mutex_lock(&half_a); // related: lock-order
    pthread_mutex_unlock(&half_a);
    pthread_mutex_unlock(&half_b);
    return NULL;
}

static void half(void)
{
    pthread_t first;
    pthread_create(&first, NULL, half_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, half_right, NULL);
}

// Both hold it for reading.
static pthread_rwlock_t shared_gate;
static pthread_mutex_t shared_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t shared_b = PTHREAD_MUTEX_INITIALIZER;

static void *shared_left(void *arg)
{
    pthread_rwlock_rdlock(&shared_gate);
    pthread_mutex_lock(&shared_a);
    pthread_mutex_lock(&shared_b); // expect: lock-order
    pthread_mutex_unlock(&shared_b);
    pthread_mutex_unlock(&shared_a);
    pthread_rwlock_unlock(&shared_gate);
    return NULL;
}

static void *shared_right(void *arg)
{
    pthread_rwlock_rdlock(&shared_gate);
    pthread_mutex_lock(&shared_b);
    pthread_mutex_lock(&shared_a); // related: lock-order
    pthread_mutex_unlock(&shared_a);
    pthread_mutex_unlock(&shared_b);
    pthread_rwlock_unlock(&shared_gate);
    return NULL;
}

static void shared(void)
{
    pthread_t first;
    pthread_create(&first, NULL, shared_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, shared_right, NULL);
}

// The inner lock is only tried.
static pthread_mutex_t tried_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t tried_b = PTHREAD_MUTEX_INITIALIZER;

static void *tried_left(void *arg)
{
    pthread_mutex_lock(&tried_a);
    pthread_mutex_lock(&tried_b);
    pthread_mutex_unlock(&tried_b);
    pthread_mutex_unlock(&tried_a);
    return NULL;
}

static void *tried_right(void *arg)
{
    pthread_mutex_lock(&tried_b);
    if (pthread_mutex_trylock(&tried_a) == 0)
        pthread_mutex_unlock(&tried_a);
    pthread_mutex_unlock(&tried_b);
    return NULL;
}

static void tried(void)
{
    pthread_t first;
    pthread_create(&first, NULL, tried_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, tried_right, NULL);
}

// Trying the outer lock does not help.
static pthread_mutex_t outer_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t outer_b = PTHREAD_MUTEX_INITIALIZER;

static void *outer_left(void *arg)
{
    pthread_mutex_lock(&outer_a);
    pthread_mutex_lock(&outer_b); // expect: lock-order
    pthread_mutex_unlock(&outer_b);
    pthread_mutex_unlock(&outer_a);
    return NULL;
}

static void *outer_right(void *arg)
{
    if (pthread_mutex_trylock(&outer_b))
        return NULL;
    pthread_mutex_lock(&outer_a); // related: lock-order
    pthread_mutex_unlock(&outer_a);
    pthread_mutex_unlock(&outer_b);
    return NULL;
}

static void outer(void)
{
    pthread_t first;
    pthread_create(&first, NULL, outer_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, outer_right, NULL);
}

// Readers do not wait for each other.
static pthread_rwlock_t readers_a;
static pthread_mutex_t readers_b = PTHREAD_MUTEX_INITIALIZER;

static void *readers_left(void *arg)
{
    pthread_rwlock_rdlock(&readers_a);
    pthread_mutex_lock(&readers_b);
    pthread_mutex_unlock(&readers_b);
    pthread_rwlock_unlock(&readers_a);
    return NULL;
}

static void *readers_right(void *arg)
{
    pthread_mutex_lock(&readers_b);
    pthread_rwlock_rdlock(&readers_a);
    pthread_rwlock_unlock(&readers_a);
    pthread_mutex_unlock(&readers_b);
    return NULL;
}

static void readers(void)
{
    pthread_t first;
    pthread_create(&first, NULL, readers_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, readers_right, NULL);
}

int main(void)
{
    gated();
    half();
    shared();
    tried();
    outer();
    readers();
    return 0;
}
