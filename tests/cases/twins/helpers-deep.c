// An unlocked write is the same bug however many helpers deep it lies.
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

static void drain(struct tank *tank)
{
    tank->level = 0; // expect: data-race "tank.level"
}

static void open_valve(struct tank *tank) { drain(tank); }
static void clean(struct tank *tank) { open_valve(tank); }
static void service(struct tank *tank) { clean(tank); }

AT_ONCE(raise_level, service)
