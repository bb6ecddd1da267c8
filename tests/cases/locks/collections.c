// Many locks of one kind.
// options: --rule double-lock,bad-unlock,lock-leak

#include <pthread.h>

struct node {
    pthread_mutex_t lock;
    struct node *next;
    int value;
};

// Hand over hand.
void coupled(struct node *n)
{
    pthread_mutex_lock(&n->lock);
    while (n->next) {
        struct node *next = n->next;
        pthread_mutex_lock(&next->lock);
        pthread_mutex_unlock(&n->lock);
        n = next;
    }
    pthread_mutex_unlock(&n->lock);
}

// The same with a trailing pointer.
void trailing(struct node *previous)
{
    pthread_mutex_lock(&previous->lock);
    for (struct node *n = previous->next; n; n = n->next) {
        pthread_mutex_lock(&n->lock);
        pthread_mutex_unlock(&previous->lock);
        previous = n;
    }
    pthread_mutex_unlock(&previous->lock);
}

// The walk is left with a node locked.
int abandoned(struct node *n)
{
    pthread_mutex_lock(&n->lock);
    while (n->next) {
        struct node *next = n->next;
        pthread_mutex_lock(&next->lock);
        pthread_mutex_unlock(&n->lock);
        n = next;
        if (n->value)
            return -1; // expect: lock-leak
    }
    pthread_mutex_unlock(&n->lock);
    return 0;
}

// All locks of an array.
void all(struct node *n, int count)
{
    for (int i = 0; i < count; i++)
        pthread_mutex_lock(&n[i].lock);
    for (int i = 0; i < count; i++)
        pthread_mutex_unlock(&n[i].lock);
}

// Released in reverse, by helpers.
static pthread_mutex_t backwards_locks[8];

static void backwards_take(void)
{
    for (int i = 0; i < 8; i++)
        pthread_mutex_lock(&backwards_locks[i]);
}

static void backwards_drop(void)
{
    for (int i = 7; i >= 0; i--)
        pthread_mutex_unlock(&backwards_locks[i]);
}

void backwards(void)
{
    backwards_take();
    backwards_drop();
}

// Two objects, in the order of their addresses.
void ordered(struct node *a, struct node *b)
{
    if (a < b) {
        pthread_mutex_lock(&a->lock);
        pthread_mutex_lock(&b->lock);
    } else {
        pthread_mutex_lock(&b->lock);
        pthread_mutex_lock(&a->lock);
    }
    pthread_mutex_unlock(&a->lock);
    pthread_mutex_unlock(&b->lock);
}

// Recursion locks the next node.
void descent(struct node *n)
{
    if (!n)
        return;
    pthread_mutex_lock(&n->lock);
    descent(n->next);
    pthread_mutex_unlock(&n->lock);
}
