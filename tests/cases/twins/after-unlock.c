// An update that has slipped out of its critical section.
#include "modes.h"

struct tank { lock_t guard; int level, fillings; };

static void *make(void)
{
    struct tank *new = allocate(sizeof *new);

    lock_init(&new->guard);
    return new;
}

static void fill(struct tank *tank)
{
    lock(&tank->guard);
    tank->level++;
    tank->fillings++;
    unlock(&tank->guard);
}

static void top_up(struct tank *tank)
{
    lock(&tank->guard);
    tank->level++;
    unlock(&tank->guard);
    tank->fillings++; // expect: data-race "tank.fillings"
}

AT_ONCE(fill, top_up)
