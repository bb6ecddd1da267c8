// A test outside the lock does not hold inside it.
#include "modes.h"

struct tank { lock_t guard; int level; };

static void *make(void)
{
    struct tank *new = allocate(sizeof *new);

    lock_init(&new->guard);
    return new;
}

static void raise_level(struct tank *tank)
{
    lock(&tank->guard);
    tank->level++;
    unlock(&tank->guard);
}

static void draw(struct tank *tank)
{
    if (tank->level == 0) // expect: data-race "tank.level"
        return;
    lock(&tank->guard);
    tank->level--;
    unlock(&tank->guard);
}

AT_ONCE(raise_level, draw)
