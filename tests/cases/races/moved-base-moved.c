// A lock guards its node only while the pointer stays.

#include <pthread.h>
#include <stdlib.h>

struct node {
    pthread_mutex_t lock;
    struct node *next, *left, *right;
    int value;
};

static struct node *push(struct node *next)
{
    struct node *n = calloc(1, sizeof *n);
    pthread_mutex_init(&n->lock, NULL);
    n->next = n->left = next;
    return n;
}

// The pointer moves on between the lock and the access.
static void *moved_child(void *arg)
{
    struct node *n = arg, *held = n;
    pthread_mutex_lock(&n->lock);
    n->value++; // related: data-race
    n = n->next;
    n->value++; // expect: data-race
    pthread_mutex_unlock(&held->lock);
    return NULL;
}

static void moved(void)
{
    struct node *head = NULL;
    for (int i = 0; i < 9; i++)
        head = push(head);
    pthread_t a;
    pthread_create(&a, NULL, moved_child, head);
    pthread_t b;
    pthread_create(&b, NULL, moved_child, head->next);
}

int main(void)
{
    moved();
    return 0;
}
