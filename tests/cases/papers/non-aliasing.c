// Foster and Aiken, "Checking Programmer-Specified Non-Aliasing": its examples, under its own rule.
// options: --strict-restrict --confidence low --rule restrict-violation --rule undeclared-effect --rule double-lock --rule lock-leak --rule bad-unlock
#include <corrlock.h>
#include <pthread.h>

// Sections 1.1 and 6. The halves of one array do not check: a type cannot tell them apart.
static void move(int count, int *restrict to, int *restrict from)
{
    for (; count > 0; count--)
        *to++ = *from++;
}

int first[64], second[64];

void arrays(void)
{
    move(64, first, second);
    move(32, first + 32, first); // expect: restrict-violation low
}

// Section 1.3: the update through a restrict parameter is strong.
void overwrite(int *restrict cell, int value) { *cell = value; }

// Section 5.
int second_name(int *source)
{
    int *restrict only = source;
    int allowed = *only;
    return allowed + *source; // expect: restrict-violation high "only"
}

int handed_inwards(int *source)
{
    int *restrict outer = source;
    int sum;
    {
        int *restrict inner = outer;
        sum = *inner;
        sum += *outer; // expect: restrict-violation high "inner"
    }
    return sum + *outer;
}

int local_copy(int *source)
{
    int *restrict only = source;
    int *copy = only;
    return *copy;
}

void each_activation_has_its_own(int depth)
{
    int cell;
    int *restrict only = &cell;
    if (depth)
        each_activation_has_its_own(depth - 1);
    *only = 3;
}

struct bucket { pthread_mutex_t *lock; };

void one_of_many_locks(struct bucket **table, int slot)
{
    pthread_mutex_t *restrict lock = table[slot]->lock;
    pthread_mutex_lock(lock);
    pthread_mutex_unlock(lock);
}

// Sections 5.1 and 5.2: a clause may say more than the body does, and not less.
void exact(int **handle) CORRLOCK_AFFECTS(*handle, **handle)
{
    **handle = 0;
    *handle = 0;
}

void generous(int **handle) CORRLOCK_AFFECTS(*handle, **handle) { *handle = 0; }

void too_narrow(int **handle) CORRLOCK_AFFECTS(*handle)
{
    **handle = 0; // expect: undeclared-effect high
}

// Section 6: no pointer leaves its scope,
int *escaping(int *source)
{
    int *restrict only = source;
    return only; // expect: restrict-violation high
}

// a field is like a variable of its own,
struct samples { int count; float *restrict values; };

float field(float *storage)
{
    struct samples samples = {3, storage};
    float allowed = samples.values[0];
    return allowed + storage[0]; // expect: restrict-violation high
}

// the link of a list promises nothing, even in a ring,
struct node { int key; struct node *restrict next; };

void ring(void)
{
    struct node node = {0, &node};
    node.next->key = node.next->next->key;
}

// and one object must not be passed twice, whatever the body does.
static int larger(int *restrict a, int *restrict b) { return *a > *b ? *a : *b; }

int passed_twice(int *value)
{
    return larger(value, value); // expect: restrict-violation high
}
