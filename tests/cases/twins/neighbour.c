// One node's lock does not guard the next node.
// options: --confidence low
#include "modes.h"

struct tank { lock_t guard; int level; struct tank *next; };

static struct tank *link_tank(struct tank *next)
{
    struct tank *new = allocate(sizeof *new);

    lock_init(&new->guard);
    new->next = next ? next : new;
    return new;
}

static void *make(void)
{
    return link_tank(link_tank(NULL));
}

static void raise_level(struct tank *tank)
{
    struct tank *next = tank->next;

    lock(&next->guard);
    next->level++;
    unlock(&next->guard);
}

static void overflow(struct tank *tank)
{
    lock(&tank->guard);
    tank->next->level++; // expect: data-race
    unlock(&tank->guard);
}

AT_ONCE(raise_level, overflow)
