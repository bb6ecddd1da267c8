// The giver goes on using what it gave away.

#include <pthread.h>
#include <stdlib.h>

struct item {
    struct item *next;
    int value;
};

// It is published with the object that points to it.
static pthread_mutex_t indirect_lock = PTHREAD_MUTEX_INITIALIZER;
static struct item *indirect_head;

static void *indirect_child(void *arg)
{
    struct item *a = calloc(1, sizeof *a), *b = calloc(1, sizeof *b);
    a->next = b;
    pthread_mutex_lock(&indirect_lock);
    indirect_head = a;
    pthread_mutex_unlock(&indirect_lock);
    b->value = 1; // expect: data-race
    return NULL;
}

static void *indirect_reader(void *arg)
{
    pthread_mutex_lock(&indirect_lock);
    if (indirect_head)
        indirect_head->next->value++; // related: data-race
    pthread_mutex_unlock(&indirect_lock);
    return NULL;
}

static void indirect(void)
{
    pthread_t first;
    pthread_create(&first, NULL, indirect_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, indirect_reader, NULL);
}

// The parent touches the argument after giving it away.
static void *late_child(void *arg)
{
    int *p = arg;
    ++*p; // related: data-race
    return NULL;
}

static void late(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++) {
        int *p = malloc(sizeof *p);
        pthread_create(&t[i], NULL, late_child, p);
        *p = i; // expect: data-race
    }
}

int main(void)
{
    indirect();
    late();
    return 0;
}
