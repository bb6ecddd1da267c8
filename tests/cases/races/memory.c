// What counts as the same location.

#include <pthread.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

// Fields are separate.
static struct {
    int a, b;
} fields_s;

static void *fields_left(void *arg)
{
    fields_s.a++;
    return NULL;
}

static void *fields_right(void *arg)
{
    fields_s.b++;
    return NULL;
}

static void fields(void)
{
    pthread_t first;
    pthread_create(&first, NULL, fields_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, fields_right, NULL);
}

// Adjacent bit-fields are one location.
static struct {
    unsigned a : 1, b : 1;
} bits_s;

static void *bits_left(void *arg)
{
    bits_s.a = 1; // expect: data-race
    return NULL;
}

static void *bits_right(void *arg)
{
    bits_s.b = 1; // related: data-race
    return NULL;
}

static void bits(void)
{
    pthread_t first;
    pthread_create(&first, NULL, bits_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, bits_right, NULL);
}

// So are the members of a union.
static union {
    int a;
    float b;
} overlay_u;

static void *overlay_left(void *arg)
{
    overlay_u.a = 1; // expect: data-race
    return NULL;
}

static void *overlay_right(void *arg)
{
    overlay_u.b = 1; // related: data-race
    return NULL;
}

static void overlay(void)
{
    pthread_t first;
    pthread_create(&first, NULL, overlay_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, overlay_right, NULL);
}

// Copying a struct reads its fields.
static struct whole_pair {
    int a, b;
} whole_s;

static void *whole_left(void *arg)
{
    whole_s.a = 1; // expect: data-race
    return NULL;
}

static void *whole_right(void *arg)
{
    struct whole_pair copy = whole_s; // related: data-race
    return copy.a ? arg : NULL;
}

static void whole(void)
{
    pthread_t first;
    pthread_create(&first, NULL, whole_left, NULL);
    pthread_t second;
    pthread_create(&second, NULL, whole_right, NULL);
}

// Two structs start alike.
struct prefix_base {
    int kind, refs;
};

static struct {
    int kind, refs, extra;
} prefix_s;

static void *prefix_left(void *arg)
{
    ((struct prefix_base *)arg)->refs++; // expect: data-race
    return NULL;
}

static void *prefix_right(void *arg)
{
    prefix_s.refs++; // related: data-race
    prefix_s.extra++;
    return NULL;
}

static void prefix(void)
{
    pthread_t a;
    pthread_create(&a, NULL, prefix_left, &prefix_s);
    pthread_t b;
    pthread_create(&b, NULL, prefix_right, NULL);
}

// The lock is in the common prefix.
struct guarded_base {
    pthread_mutex_t lock;
    int refs;
};

static struct {
    pthread_mutex_t lock;
    int refs, extra;
} guarded_s;

static void *guarded_left(void *arg)
{
    struct guarded_base *b = arg;
    pthread_mutex_lock(&b->lock);
    b->refs++;
    pthread_mutex_unlock(&b->lock);
    return NULL;
}

static void *guarded_right(void *arg)
{
    pthread_mutex_lock(&guarded_s.lock);
    guarded_s.refs++;
    pthread_mutex_unlock(&guarded_s.lock);
    return NULL;
}

static void guarded(void)
{
    pthread_t a;
    pthread_create(&a, NULL, guarded_left, &guarded_s);
    pthread_t b;
    pthread_create(&b, NULL, guarded_right, NULL);
}

// A pointer is kept in an integer.
static int integer_n;
static uintptr_t integer_address;

static void *integer_child(void *arg)
{
    ++*(int *)integer_address; // expect: data-race
    return NULL;
}

static void integer(void)
{
    integer_address = (uintptr_t)&integer_n;
    pthread_t first;
    pthread_create(&first, NULL, integer_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, integer_child, NULL);
}

// Its low bit is a tag.
static int tagged_n;
static uintptr_t tagged_address;

static void *tagged_child(void *arg)
{
    ++*(int *)(tagged_address & ~(uintptr_t)1); // expect: data-race
    return NULL;
}

static void tagged(void)
{
    tagged_address = (uintptr_t)&tagged_n | 1;
    pthread_t first;
    pthread_create(&first, NULL, tagged_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, tagged_child, NULL);
}

// From a member back to its struct.
static struct container_outer {
    int n, link;
} container_s;

static void *container_left(void *arg)
{
    ((struct container_outer *)((char *)arg - offsetof(struct container_outer, link)))->n++; // related: data-race
    return NULL;
}

static void container(void)
{
    pthread_t t;
    pthread_create(&t, NULL, container_left, &container_s.link);
    container_s.n++; // expect: data-race
}

// A pointer travels by memcpy.
static int copied_n, *copied_p;

static void *copied_child(void *arg)
{
    ++*copied_p; // expect: data-race
    return NULL;
}

static void copied(void)
{
    int *q = &copied_n;
    memcpy(&copied_p, &q, sizeof q);
    pthread_t first;
    pthread_create(&first, NULL, copied_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, copied_child, NULL);
}

int main(void)
{
    fields();
    bits();
    overlay();
    whole();
    prefix();
    guarded();
    integer();
    tagged();
    container();
    copied();
    return 0;
}
