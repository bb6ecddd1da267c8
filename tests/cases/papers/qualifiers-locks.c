// "Flow-Sensitive Type Qualifiers", sections 4 and 5.1, with locks declared as that paper declares them.
// options: --strict-restrict --confidence low --rule restrict-violation --rule typestate
#include <corrlock.h>

CORRLOCK_PROTOCOL(state, locked, unlocked);

typedef struct { int word; } latch;
struct queue { latch lock; };
struct device { struct { struct queue *queue; } slots[4]; };

static void take(latch *l) { CORRLOCK_CHANGE(l, state.unlocked, state.locked); } // expect: typestate high
static void drop(latch *l) { CORRLOCK_CHANGE(l, state.locked, state.unlocked); } // expect: typestate high

void taken_twice(latch *l)
{
    take(l);
    take(l);
}

void dropped_twice(latch *l)
{
    drop(l);
    drop(l);
}

void beside_restrict(int *original)
{
    int *restrict only = original;
    *only = 1;
    *original = 2; // expect: restrict-violation high
}

// The paper accepts this form,
void deep_with_restrict(struct device *dev, int slot)
{
    latch *restrict l = &dev->slots[slot].queue->lock;
    take(l);
    drop(l);
}

// and names the next two as correct code that it rejects. Its successor infers confine for the first.
void deep(struct device *dev, int slot)
{
    take(&dev->slots[slot].queue->lock);
    drop(&dev->slots[slot].queue->lock);
}

void under_one_condition(latch *l, int needed)
{
    CORRLOCK_ASSERT(l, state.unlocked);
    if (needed)
        take(l);
    if (needed)
        drop(l);
    CORRLOCK_CHECK(l, state.unlocked);
}
