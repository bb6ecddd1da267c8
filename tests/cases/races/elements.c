// Locks that go with elements and fields.

#include <pthread.h>
#include <stdlib.h>

unsigned input(void);

// Two arrays under one index.
static pthread_mutex_t parallel_locks[8];
static int parallel_n[8];

static void *parallel_child(void *arg)
{
    int i = input() % 8;
    pthread_mutex_lock(&parallel_locks[i]);
    parallel_n[i]++;
    pthread_mutex_unlock(&parallel_locks[i]);
    return NULL;
}

static void parallel(void)
{
    pthread_t first;
    pthread_create(&first, NULL, parallel_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, parallel_child, NULL);
}

// Constant indices are different locations.
static int constant_n[2];

static void *constant_left(void *arg)
{
    constant_n[0]++;
    return NULL;
}

static void *constant_right(void *arg)
{
    constant_n[1]++;
    return NULL;
}

static void constant(void)
{
    pthread_t first;
    pthread_create(&first, NULL, constant_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, constant_right, NULL);
}

// An array of structs with a lock each.
static struct {
    pthread_mutex_t lock;
    int n;
} structs_all[8];

static void *structs_child(void *arg)
{
    int i = input() % 8;
    pthread_mutex_lock(&structs_all[i].lock);
    structs_all[i].n++;
    pthread_mutex_unlock(&structs_all[i].lock);
    return NULL;
}

static void structs(void)
{
    pthread_t first;
    pthread_create(&first, NULL, structs_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, structs_child, NULL);
}

// The lock is reached through a pointer field.
struct remote_box {
    pthread_mutex_t *lock;
    int n;
};
static struct remote_box *remote_all[8];

static void *remote_child(void *arg)
{
    struct remote_box *b = remote_all[input() % 8];
    pthread_mutex_lock(b->lock);
    b->n++;
    pthread_mutex_unlock(b->lock);
    return NULL;
}

static void remote(void)
{
    for (int i = 0; i < 8; i++) {
        remote_all[i] = malloc(sizeof **remote_all);
        remote_all[i]->lock = malloc(sizeof(pthread_mutex_t));
        pthread_mutex_init(remote_all[i]->lock, NULL);
    }
    pthread_t first;
    pthread_create(&first, NULL, remote_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, remote_child, NULL);
}

// A struct has two locks, and the sides disagree.
static struct {
    pthread_mutex_t a, b;
    int n;
} fields_all[8];

static void *fields_left(void *arg)
{
    int i = input() % 8;
    pthread_mutex_lock(&fields_all[i].a);
    fields_all[i].n++; // expect: data-race
    pthread_mutex_unlock(&fields_all[i].a);
    return NULL;
}

static void *fields_right(void *arg)
{
    int i = input() % 8;
    pthread_mutex_lock(&fields_all[i].b);
    fields_all[i].n++; // related: data-race
    pthread_mutex_unlock(&fields_all[i].b);
    return NULL;
}

static void fields(void)
{
    pthread_t first;
    pthread_create(&first, NULL, fields_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, fields_right, NULL);
}

int main(void)
{
    parallel();
    constant();
    structs();
    remote();
    fields();
    return 0;
}
