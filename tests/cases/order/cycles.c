// Threads take locks in orders that form a cycle.

#include <pthread.h>

// One order.
static pthread_mutex_t agreed_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t agreed_b = PTHREAD_MUTEX_INITIALIZER;

static void *agreed_child(void *arg)
{
    pthread_mutex_lock(&agreed_a);
    pthread_mutex_lock(&agreed_b);
    pthread_mutex_unlock(&agreed_b);
    pthread_mutex_unlock(&agreed_a);
    return NULL;
}

static void agreed(void)
{
    pthread_t first;
    pthread_create(&first, NULL, agreed_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, agreed_child, NULL);
}

// Two orders.
static pthread_mutex_t opposed_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t opposed_b = PTHREAD_MUTEX_INITIALIZER;

static void *opposed_left(void *arg)
{
    pthread_mutex_lock(&opposed_a); // related: lock-order
    pthread_mutex_lock(&opposed_b); // expect: lock-order
    pthread_mutex_unlock(&opposed_b);
    pthread_mutex_unlock(&opposed_a);
    return NULL;
}

static void *opposed_right(void *arg)
{
    pthread_mutex_lock(&opposed_b); // related: lock-order
    pthread_mutex_lock(&opposed_a); // related: lock-order
    pthread_mutex_unlock(&opposed_a);
    pthread_mutex_unlock(&opposed_b);
    return NULL;
}

static void opposed(void)
{
    pthread_t first;
    pthread_create(&first, NULL, opposed_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, opposed_right, NULL);
}

// Three threads and three locks.
static pthread_mutex_t ring_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t ring_b = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t ring_c = PTHREAD_MUTEX_INITIALIZER;

static void *ring_one(void *arg)
{
    pthread_mutex_lock(&ring_a);
    pthread_mutex_lock(&ring_b); // expect: lock-order
    pthread_mutex_unlock(&ring_b);
    pthread_mutex_unlock(&ring_a);
    return NULL;
}

static void *ring_two(void *arg)
{
    pthread_mutex_lock(&ring_b);
    pthread_mutex_lock(&ring_c); // related: lock-order
    pthread_mutex_unlock(&ring_c);
    pthread_mutex_unlock(&ring_b);
    return NULL;
}

static void *ring_three(void *arg)
{
    pthread_mutex_lock(&ring_c);
    pthread_mutex_lock(&ring_a); // related: lock-order
    pthread_mutex_unlock(&ring_a);
    pthread_mutex_unlock(&ring_c);
    return NULL;
}

static void ring(void)
{
    pthread_t first;
    pthread_create(&first, NULL, ring_one, NULL);
    pthread_t second;
    pthread_create(&second, NULL, ring_two, NULL);
    pthread_t third;
    pthread_create(&third, NULL, ring_three, NULL);
}

// The first is released before the second is taken.
static pthread_mutex_t released_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t released_b = PTHREAD_MUTEX_INITIALIZER;

static void *released_left(void *arg)
{
    pthread_mutex_lock(&released_a);
    pthread_mutex_lock(&released_b);
    pthread_mutex_unlock(&released_b);
    pthread_mutex_unlock(&released_a);
    return NULL;
}

static void *released_right(void *arg)
{
    pthread_mutex_lock(&released_b);
    pthread_mutex_unlock(&released_b);
    pthread_mutex_lock(&released_a);
    pthread_mutex_unlock(&released_a);
    return NULL;
}

static void released(void)
{
    pthread_t first;
    pthread_create(&first, NULL, released_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, released_right, NULL);
}

// One helper gets its arguments both ways round.
static pthread_mutex_t helper_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t helper_b = PTHREAD_MUTEX_INITIALIZER;

static void helper_both(pthread_mutex_t *p, pthread_mutex_t *q)
{
    pthread_mutex_lock(p);
    pthread_mutex_lock(q); // expect: lock-order
    pthread_mutex_unlock(q);
    pthread_mutex_unlock(p);
}

static void *helper_left(void *arg)
{
    helper_both(&helper_a, &helper_b);
    return NULL;
}

static void *helper_right(void *arg)
{
    helper_both(&helper_b, &helper_a);
    return NULL;
}

static void helper(void)
{
    pthread_t first;
    pthread_create(&first, NULL, helper_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, helper_right, NULL);
}

// The second lock is taken in a callee.
static pthread_mutex_t callee_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t callee_b = PTHREAD_MUTEX_INITIALIZER;

static void callee_log(void)
{
    pthread_mutex_lock(&callee_b); // expect: lock-order
    pthread_mutex_unlock(&callee_b);
}

static void *callee_left(void *arg)
{
    pthread_mutex_lock(&callee_a);
    callee_log();
    pthread_mutex_unlock(&callee_a);
    return NULL;
}

static void *callee_right(void *arg)
{
    pthread_mutex_lock(&callee_b);
    pthread_mutex_lock(&callee_a); // related: lock-order
    pthread_mutex_unlock(&callee_a);
    pthread_mutex_unlock(&callee_b);
    return NULL;
}

static void callee(void)
{
    pthread_t first;
    pthread_create(&first, NULL, callee_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, callee_right, NULL);
}

// A wait takes its mutex again, under the inner lock.
static pthread_mutex_t waited_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t waited_b = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t waited_changed;

static void *waited_child(void *arg)
{
    pthread_mutex_lock(&waited_a);
    pthread_mutex_lock(&waited_b); // expect: lock-order
    pthread_cond_wait(&waited_changed, &waited_a); // related: lock-order
    pthread_mutex_unlock(&waited_b);
    pthread_mutex_unlock(&waited_a);
    return NULL;
}

static void waited(void)
{
    pthread_t first;
    pthread_create(&first, NULL, waited_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, waited_child, NULL);
}

// Two objects of one type, both ways round.
static struct accounts_account {
    pthread_mutex_t lock;
} accounts_x, accounts_y;

static void accounts_move(struct accounts_account *from, struct accounts_account *to)
{
    pthread_mutex_lock(&from->lock);
    pthread_mutex_lock(&to->lock); // expect: lock-order
    pthread_mutex_unlock(&to->lock);
    pthread_mutex_unlock(&from->lock);
}

static void *accounts_left(void *arg)
{
    accounts_move(&accounts_x, &accounts_y);
    return NULL;
}

static void *accounts_right(void *arg)
{
    accounts_move(&accounts_y, &accounts_x);
    return NULL;
}

static void accounts(void)
{
    pthread_t first;
    pthread_create(&first, NULL, accounts_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, accounts_right, NULL);
}

// The same, ordered by address.
static struct sorted_account {
    pthread_mutex_t lock;
} sorted_x, sorted_y;

static void sorted_move(struct sorted_account *from, struct sorted_account *to)
{
    if (from < to) {
        pthread_mutex_lock(&from->lock);
        pthread_mutex_lock(&to->lock);
    } else {
        pthread_mutex_lock(&to->lock);
        pthread_mutex_lock(&from->lock);
    }
    pthread_mutex_unlock(&to->lock);
    pthread_mutex_unlock(&from->lock);
}

static void *sorted_left(void *arg)
{
    sorted_move(&sorted_x, &sorted_y);
    return NULL;
}

static void *sorted_right(void *arg)
{
    sorted_move(&sorted_y, &sorted_x);
    return NULL;
}

static void sorted(void)
{
    pthread_t first;
    pthread_create(&first, NULL, sorted_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, sorted_right, NULL);
}

int main(void)
{
    agreed();
    opposed();
    ring();
    released();
    helper();
    callee();
    waited();
    accounts();
    sorted();
    return 0;
}
