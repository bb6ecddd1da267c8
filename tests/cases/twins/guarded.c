// Correct: both sides hold the object's own lock, and it is filled in before anybody has it.
// options: --confidence low
#include "modes.h"

struct tank { lock_t guard; int level; };

static void *make(void)
{
    struct tank *new = allocate(sizeof *new);

    lock_init(&new->guard);
    new->level = 1;
    return new;
}

static void raise_level(struct tank *tank)
{
    lock(&tank->guard);
    tank->level++;
    unlock(&tank->guard);
}

static void empty(struct tank *tank)
{
    lock(&tank->guard);
    tank->level = 0;
    unlock(&tank->guard);
}

AT_ONCE(raise_level, empty)
