// A write through a pointer reaches the variable that it points to.
#include "modes.h"

STATIC_LOCK(gate);
static int visitors;
static int *counter = &visitors;

static void *make(void)
{
    return NULL;
}

static void enter(void *unused)
{
    lock(&gate);
    visitors++;
    unlock(&gate);
}

static void reset(void *unused)
{
    *counter = 0; // expect: data-race "visitors"
}

AT_ONCE(enter, reset)
