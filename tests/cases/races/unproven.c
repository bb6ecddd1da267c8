// A lock is held, but need not be the same one on both sides.
// options: --confidence low --rule data-race

#include <pthread.h>
#include <stdlib.h>

unsigned input(void);

// The pointer may name either lock.
static pthread_mutex_t either_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t either_b = PTHREAD_MUTEX_INITIALIZER;
static int either_n;

static void *either_child(void *arg)
{
    pthread_mutex_t *m = input() ? &either_a : &either_b;
    pthread_mutex_lock(m);
    either_n++; // expect: data-race
    pthread_mutex_unlock(m);
    return NULL;
}

static void either(void)
{
    pthread_t first;
    pthread_create(&first, NULL, either_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, either_child, NULL);
}

// One lock for each thread.
static int many_n;

static void *many_child(void *arg)
{
    pthread_mutex_lock(arg);
    many_n++; // expect: data-race
    pthread_mutex_unlock(arg);
    return NULL;
}

static void many(void)
{
    pthread_t t[2];
    for (int i = 0; i < 2; i++) {
        pthread_mutex_t *m = malloc(sizeof *m);
        pthread_mutex_init(m, NULL);
        pthread_create(&t[i], NULL, many_child, m);
    }
}

// Any lock of an array.
static pthread_mutex_t any_locks[4];
static int any_n;

static void *any_child(void *arg)
{
    int i = input() % 4;
    pthread_mutex_lock(&any_locks[i]);
    any_n++; // expect: data-race
    pthread_mutex_unlock(&any_locks[i]);
    return NULL;
}

static void any(void)
{
    pthread_t first;
    pthread_create(&first, NULL, any_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, any_child, NULL);
}

// The two indices have nothing to do with each other.
static pthread_mutex_t unrelated_locks[8];
static int unrelated_n[8];

static void *unrelated_child(void *arg)
{
    int i = input() % 8, j = input() % 8;
    pthread_mutex_lock(&unrelated_locks[i]);
    unrelated_n[j]++; // expect: data-race
    pthread_mutex_unlock(&unrelated_locks[i]);
    return NULL;
}

static void unrelated(void)
{
    pthread_t first;
    pthread_create(&first, NULL, unrelated_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, unrelated_child, NULL);
}

// Each box has its own lock, but all point to one counter.
struct aliased_box {
    pthread_mutex_t lock;
    int *n;
};
static struct aliased_box aliased_all[8];
static int aliased_total;

static void *aliased_child(void *arg)
{
    struct aliased_box *b = &aliased_all[input() % 8];
    pthread_mutex_lock(&b->lock);
    ++*b->n; // expect: data-race
    pthread_mutex_unlock(&b->lock);
    return NULL;
}

static void aliased(void)
{
    for (int i = 0; i < 8; i++)
        aliased_all[i].n = &aliased_total;
    pthread_t first;
    pthread_create(&first, NULL, aliased_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, aliased_child, NULL);
}

// The index changes under the lock.
static pthread_mutex_t shifted_locks[8];
static int shifted_n[9];

static void *shifted_child(void *arg)
{
    int i = input() % 8, held = i;
    pthread_mutex_lock(&shifted_locks[i]);
    shifted_n[i]++; // related: data-race
    i++;
    shifted_n[i]++; // expect: data-race
    pthread_mutex_unlock(&shifted_locks[held]);
    return NULL;
}

static void shifted(void)
{
    pthread_t first;
    pthread_create(&first, NULL, shifted_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, shifted_child, NULL);
}

int main(void)
{
    either();
    many();
    any();
    unrelated();
    aliased();
    shifted();
    return 0;
}
