// An object is private until it is published.

#include <pthread.h>
#include <stdlib.h>

struct item {
    struct item *next;
    int value;
};

// Filled in, then published.
static pthread_mutex_t early_lock = PTHREAD_MUTEX_INITIALIZER;
static struct item *early_head;

static void *early_child(void *arg)
{
    struct item *it = malloc(sizeof *it);
    it->value = 1;
    pthread_mutex_lock(&early_lock);
    it->next = early_head;
    early_head = it;
    for (it = early_head; it; it = it->next)
        it->value++;
    pthread_mutex_unlock(&early_lock);
    return NULL;
}

static void early(void)
{
    pthread_t first;
    pthread_create(&first, NULL, early_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, early_child, NULL);
}

// Published, then filled in.
static pthread_mutex_t late_lock = PTHREAD_MUTEX_INITIALIZER;
static struct item *late_head;

static void *late_child(void *arg)
{
    struct item *it = malloc(sizeof *it);
    pthread_mutex_lock(&late_lock);
    it->next = late_head;
    late_head = it;
    pthread_mutex_unlock(&late_lock);
    it->value = 1; // expect: data-race
    return NULL;
}

static void *late_reader(void *arg)
{
    pthread_mutex_lock(&late_lock);
    if (late_head)
        late_head->value++; // related: data-race
    pthread_mutex_unlock(&late_lock);
    return NULL;
}

static void late(void)
{
    pthread_t first;
    pthread_create(&first, NULL, late_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, late_reader, NULL);
}

// A constructor makes it and a helper publishes it.
static pthread_mutex_t built_lock = PTHREAD_MUTEX_INITIALIZER;
static struct item *built_head;

static struct item *built_new(void)
{
    struct item *it = malloc(sizeof *it);
    it->value = 0;
    return it;
}

static void built_push(struct item *it)
{
    pthread_mutex_lock(&built_lock);
    it->next = built_head;
    built_head = it;
    it->next ? it->next->value++ : 0;
    pthread_mutex_unlock(&built_lock);
}

static void *built_child(void *arg)
{
    struct item *it = built_new();
    it->value = 3;
    built_push(it);
    return NULL;
}

static void built(void)
{
    pthread_t first;
    pthread_create(&first, NULL, built_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, built_child, NULL);
}

int main(void)
{
    early();
    late();
    built();
    return 0;
}
