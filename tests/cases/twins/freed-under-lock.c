// What is freed under the lock must not be followed outside it.
#include "modes.h"

struct shop { lock_t guard; struct sign *sign; };
struct sign { int lit; };
int lit_signs(int count);

static void *make(void)
{
    struct shop *new = allocate(sizeof *new);

    lock_init(&new->guard);
    return new;
}

static void close_shop(struct shop *shop)
{
    lock(&shop->guard);
    discard(shop->sign);
    shop->sign = NULL;
    unlock(&shop->guard);
}

static void look(struct shop *shop)
{
    if (shop->sign) // expect: data-race
        lit_signs(shop->sign->lit);
}

AT_ONCE(close_shop, look)
