// A new object is shared from the store that publishes it.
#include "modes.h"

struct order { int items; };
STATIC_LOCK(desk);
static struct order *latest;

static void *make(void)
{
    return NULL;
}

static void add_item(void *unused)
{
    lock(&desk);
    if (latest)
        latest->items++;
    unlock(&desk);
}

static void place(void *unused)
{
    struct order *order = allocate(sizeof *order);

    order->items = 0;
    lock(&desk);
    latest = order;
    unlock(&desk);
    order->items = 1; // expect: data-race "order.items"
}

AT_ONCE(add_item, place)
