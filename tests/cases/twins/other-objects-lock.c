// The lock of one static object does not guard another of its type.
#include "modes.h"

struct tank { lock_t guard; int level; };

static struct tank hot, cold;

static void *make(void)
{
    return NULL;
}

static void heat(void *unused)
{
    lock(&hot.guard);
    hot.level++; // related: data-race
    unlock(&hot.guard);
}

static void mix(void *unused)
{
    lock(&cold.guard);
    hot.level++; // expect: data-race
    unlock(&cold.guard);
}

AT_ONCE(heat, mix)
