// Each way in which a quantified field can outlive its unpack.
// options: --rule pack-escape
#include <corrlock.h>
#include <pthread.h>
#include <stdlib.h>

struct entry {
    pthread_mutex_t lock CORRLOCK_QUANTIFIED;
    int *count CORRLOCK_QUANTIFIED;
    int key;
    struct entry *next;
};
int *latest;
struct entry *find(int key);

int never_unpacked(struct entry *e)
{
    return e->key + *e->count; // expect: pack-escape high "e->count"
}

void used_afterwards(struct entry *e)
{
    CORRLOCK_UNPACK(e);
    int *count = e->count;
    CORRLOCK_END_UNPACK(e);
    *count = 0; // expect: pack-escape high
}

void stored(struct entry *e)
{
    CORRLOCK_UNPACK(e);
    latest = e->count; // expect: pack-escape high
    CORRLOCK_END_UNPACK(e);
}

void still_locked(struct entry *e)
{
    CORRLOCK_UNPACK(e);
    pthread_mutex_lock(&e->lock);
    CORRLOCK_END_UNPACK(e); // expect: pack-escape high "e->lock"
    pthread_mutex_unlock(&e->lock);
}

int *returned(int key)
{
    struct entry *e = find(key);
    CORRLOCK_UNPACK(e);
    int *count = e->count;
    CORRLOCK_END_UNPACK(e); // expect: pack-escape high
    return count;
}

void neighbour(struct entry *e)
{
    CORRLOCK_UNPACK(e);
    *e->next->count = 0; // expect: pack-escape high
    CORRLOCK_END_UNPACK(e);
}

int sum(struct entry *e)
{
    int total = 0;
    for (; e; e = e->next) {
        CORRLOCK_UNPACK(e);
        pthread_mutex_lock(&e->lock);
        total += *e->count;
        pthread_mutex_unlock(&e->lock);
        CORRLOCK_END_UNPACK(e);
    }
    return total;
}

void fill(struct entry *e)
{
    e->count = calloc(1, sizeof(int));
    CORRLOCK_PACK(e);
}
