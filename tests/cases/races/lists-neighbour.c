// Each node's lock guards that node.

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

// It locks one node and touches the next.
static void *neighbour_child(void *arg)
{
    for (struct node *n = arg; n->next; n = n->next) {
        pthread_mutex_lock(&n->lock);
        n->value++; // related: data-race
        n->next->value++; // expect: data-race
        pthread_mutex_unlock(&n->lock);
    }
    return NULL;
}

static void neighbour(void)
{
    struct node *head = NULL;
    for (int i = 0; i < 9; i++)
        head = push(head);
    pthread_t first;
    pthread_create(&first, NULL, neighbour_child, head);
    pthread_t second;
    pthread_create(&second, NULL, neighbour_child, head);
}

int main(void)
{
    neighbour();
    return 0;
}
