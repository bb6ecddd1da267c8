#include "batch.h"

static struct batch first, second, third;

int main(void)
{
    if (batch_begin(&first) != 0)
        return 1;
    batch_add(&first);
    batch_commit(&first); // related: typestate
    batch_add(&first); // expect: typestate high "first"

    batch_begin(&second); // related: typestate
    batch_commit(&second); // expect: typestate high "second"

    if (batch_begin(&third) == 0) {
        pthread_mutex_lock(&third.lock); // related: double-lock
        batch_add(&third);
        pthread_mutex_unlock(&third.lock);
    }
    return 0;
}
