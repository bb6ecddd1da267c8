// Which lock goes with which location.

#include <pthread.h>

unsigned input(void);

// One lock on both sides.
static pthread_mutex_t same_lock = PTHREAD_MUTEX_INITIALIZER;
static int same_n;

static void *same_child(void *arg)
{
    pthread_mutex_lock(&same_lock);
    same_n++;
    pthread_mutex_unlock(&same_lock);
    return NULL;
}

static void same(void)
{
    pthread_t first;
    pthread_create(&first, NULL, same_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, same_child, NULL);
}

// Each side has a lock of its own.
static pthread_mutex_t different_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t different_b = PTHREAD_MUTEX_INITIALIZER;
static int different_n;

static void *different_left(void *arg)
{
    pthread_mutex_lock(&different_a);
    different_n++; // expect: data-race
    pthread_mutex_unlock(&different_a);
    return NULL;
}

static void *different_right(void *arg)
{
    pthread_mutex_lock(&different_b);
    different_n++; // related: data-race
    pthread_mutex_unlock(&different_b);
    return NULL;
}

static void different(void)
{
    pthread_t first;
    pthread_create(&first, NULL, different_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, different_right, NULL);
}

// No lock is common to all three, but each pair shares one.
static pthread_mutex_t pairs_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t pairs_b = PTHREAD_MUTEX_INITIALIZER;
static int pairs_n;

static void *pairs_writer(void *arg)
{
    pthread_mutex_lock(&pairs_a);
    pthread_mutex_lock(&pairs_b);
    pairs_n++;
    pthread_mutex_unlock(&pairs_b);
    pthread_mutex_unlock(&pairs_a);
    return NULL;
}

static void *pairs_left(void *arg)
{
    pthread_mutex_lock(&pairs_a);
    int n = pairs_n;
    pthread_mutex_unlock(&pairs_a);
    return n ? arg : NULL;
}

static void *pairs_right(void *arg)
{
    pthread_mutex_lock(&pairs_b);
    int n = pairs_n;
    pthread_mutex_unlock(&pairs_b);
    return n ? arg : NULL;
}

static void pairs(void)
{
    pthread_t first;
    pthread_create(&first, NULL, pairs_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, pairs_right, NULL);
    pthread_t t;
    pthread_create(&t, NULL, pairs_writer, NULL);
}

// A helper is given the wrong pair.
static pthread_mutex_t crossed_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t crossed_b = PTHREAD_MUTEX_INITIALIZER;
static int crossed_x, crossed_y;

static void crossed_add(pthread_mutex_t *m, int *p)
{
    pthread_mutex_lock(m);
    ++*p; // expect: data-race
    pthread_mutex_unlock(m);
}

static void *crossed_left(void *arg)
{
    crossed_add(&crossed_a, &crossed_x);
    crossed_add(&crossed_b, &crossed_y);
    return NULL;
}

static void *crossed_right(void *arg)
{
    crossed_add(&crossed_a, &crossed_x);
    crossed_add(&crossed_a, &crossed_y);
    return NULL;
}

static void crossed(void)
{
    pthread_t first;
    pthread_create(&first, NULL, crossed_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, crossed_right, NULL);
}

// Wrappers take and release the lock.
static pthread_mutex_t wrapped_lock = PTHREAD_MUTEX_INITIALIZER;
static int wrapped_n;

static void wrapped_take(pthread_mutex_t *m)
{
    pthread_mutex_lock(m);
}

static void wrapped_enter(void)
{
    wrapped_take(&wrapped_lock);
}

static void wrapped_leave(void)
{
    pthread_mutex_unlock(&wrapped_lock);
}

static void *wrapped_child(void *arg)
{
    wrapped_enter();
    wrapped_n++;
    wrapped_leave();
    return NULL;
}

static void wrapped(void)
{
    pthread_t first;
    pthread_create(&first, NULL, wrapped_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, wrapped_child, NULL);
}

// The lock is taken through a function pointer.
static pthread_mutex_t pointer_lock = PTHREAD_MUTEX_INITIALIZER;
static int pointer_n;

static struct {
    int (*take)(pthread_mutex_t *), (*drop)(pthread_mutex_t *);
} pointer_ops = {pthread_mutex_lock, pthread_mutex_unlock};

static void *pointer_child(void *arg)
{
    pointer_ops.take(&pointer_lock);
    pointer_n++;
    pointer_ops.drop(&pointer_lock);
    return NULL;
}

static void pointer(void)
{
    pthread_t first;
    pthread_create(&first, NULL, pointer_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, pointer_child, NULL);
}

// One callback runs under the lock, the other does not.
static pthread_mutex_t callback_lock = PTHREAD_MUTEX_INITIALIZER;
static int callback_safe, callback_racy;

static void callback_one(void)
{
    callback_safe++;
}

static void callback_two(void)
{
    callback_racy++; // expect: data-race
}

static void callback_call(void (*f)(void))
{
    f();
}

static void *callback_child(void *arg)
{
    pthread_mutex_lock(&callback_lock);
    callback_call(callback_one);
    pthread_mutex_unlock(&callback_lock);
    callback_call(callback_two);
    return NULL;
}

static void callback(void)
{
    pthread_t first;
    pthread_create(&first, NULL, callback_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, callback_child, NULL);
}

// The lock is held all the way down.
static pthread_mutex_t recursion_lock = PTHREAD_MUTEX_INITIALIZER;
static int recursion_n;

static void recursion_down(int d)
{
    if (d) {
        recursion_n++;
        recursion_down(d - 1);
    }
}

static void *recursion_child(void *arg)
{
    pthread_mutex_lock(&recursion_lock);
    recursion_down(9);
    pthread_mutex_unlock(&recursion_lock);
    return NULL;
}

static void recursion(void)
{
    pthread_t first;
    pthread_create(&first, NULL, recursion_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, recursion_child, NULL);
}

// Recursion swaps the locks.
static pthread_mutex_t swapped_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t swapped_b = PTHREAD_MUTEX_INITIALIZER;
static int swapped_n;

static void swapped_down(pthread_mutex_t *p, pthread_mutex_t *q, int d)
{
    pthread_mutex_lock(p);
    swapped_n++; // expect: data-race
    pthread_mutex_unlock(p);
    if (d)
        swapped_down(q, p, d - 1);
}

static void *swapped_child(void *arg)
{
    swapped_down(&swapped_a, &swapped_b, input());
    return NULL;
}

static void swapped(void)
{
    pthread_t first;
    pthread_create(&first, NULL, swapped_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, swapped_child, NULL);
}

// A choice between two variables does not merge them.
static pthread_mutex_t apart_a = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t apart_b = PTHREAD_MUTEX_INITIALIZER;
static int apart_x, apart_y;

static void *apart_left(void *arg)
{
    pthread_mutex_lock(&apart_a);
    apart_x++;
    pthread_mutex_unlock(&apart_a);
    return NULL;
}

static void *apart_right(void *arg)
{
    pthread_mutex_lock(&apart_b);
    apart_y++;
    pthread_mutex_unlock(&apart_b);
    return NULL;
}

static void apart(void)
{
    int *p = input() ? &apart_x : &apart_y;
    *p = 1;
    pthread_t first;
    pthread_create(&first, NULL, apart_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, apart_right, NULL);
}

// A child does not hold its parent's lock.
static pthread_mutex_t inherited_lock = PTHREAD_MUTEX_INITIALIZER;
static int inherited_n;

static void *inherited_child(void *arg)
{
    inherited_n++; // expect: data-race
    return NULL;
}

static void inherited(void)
{
    pthread_mutex_lock(&inherited_lock);
    pthread_t t;
    pthread_create(&t, NULL, inherited_child, NULL);
    inherited_n++; // related: data-race
    pthread_mutex_unlock(&inherited_lock);
}

int main(void)
{
    same();
    different();
    pairs();
    crossed();
    wrapped();
    pointer();
    callback();
    recursion();
    swapped();
    apart();
    inherited();
    return 0;
}
