// Helpers and locks that do not make an object shared.

#include <pthread.h>
#include <stdlib.h>

struct item {
    struct item *next;
    int value;
};

// A helper fills the object in before it is published.
static pthread_mutex_t filled_lock = PTHREAD_MUTEX_INITIALIZER;
static struct item *filled_head;

static void filled_set(int *p)
{
    *p = 1;
}

static void *filled_child(void *arg)
{
    struct item *it = malloc(sizeof *it);
    filled_set(&it->value);
    pthread_mutex_lock(&filled_lock);
    it->next = filled_head;
    filled_head = it;
    for (it = filled_head; it; it = it->next)
        it->value++;
    pthread_mutex_unlock(&filled_lock);
    return NULL;
}

static void filled(void)
{
    pthread_t first;
    pthread_create(&first, NULL, filled_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, filled_child, NULL);
}

// Two allocations that are both reached as `*p` are two findings.
static void *unrelated_left(void *arg)
{
    int *p = arg;
    ++*p; // expect: data-race
    return NULL;
}

static void *unrelated_right(void *arg)
{
    int *p = arg;
    --*p; // expect: data-race
    return NULL;
}

static void unrelated(void)
{
    int *a = calloc(1, sizeof *a), *b = calloc(1, sizeof *b);
    pthread_t first;
    pthread_create(&first, NULL, unrelated_left, a);
    pthread_t second;
    pthread_create(&second, NULL, unrelated_left, a);
    pthread_t third;
    pthread_create(&third, NULL, unrelated_right, b);
    pthread_t fourth;
    pthread_create(&fourth, NULL, unrelated_right, b);
}

int main(void)
{
    filled();
    unrelated();
    return 0;
}
