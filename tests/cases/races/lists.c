// Each node's lock guards that node.

#include <pthread.h>
#include <stdlib.h>

unsigned input(void);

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

// A walk locks each node.
static void *own_child(void *arg)
{
    for (struct node *n = arg; n; n = n->next) {
        pthread_mutex_lock(&n->lock);
        n->value++;
        pthread_mutex_unlock(&n->lock);
    }
    return NULL;
}

static void own(void)
{
    struct node *head = NULL;
    for (int i = 0; i < 9; i++)
        head = push(head);
    pthread_t first;
    pthread_create(&first, NULL, own_child, head);
    pthread_t second;
    pthread_create(&second, NULL, own_child, head);
}

// Recursion over a tree.
static void tree_visit(struct node *n)
{
    if (!n)
        return;
    pthread_mutex_lock(&n->lock);
    n->value++;
    pthread_mutex_unlock(&n->lock);
    tree_visit(n->left);
    tree_visit(n->right);
}

static void *tree_child(void *arg)
{
    tree_visit(arg);
    return NULL;
}

static void tree(void)
{
    struct node *root = NULL;
    for (int i = 0; i < 9; i++)
        root = push(root);
    pthread_t first;
    pthread_create(&first, NULL, tree_child, root);
    pthread_t second;
    pthread_create(&second, NULL, tree_child, root);
}

// A look-up returns the node locked.
static struct node *table_buckets[8];

static struct node *table_find(int key)
{
    struct node *n = table_buckets[key % 8];
    if (n)
        pthread_mutex_lock(&n->lock);
    return n;
}

static void *table_child(void *arg)
{
    struct node *n = table_find(input());
    if (n) {
        n->value++;
        pthread_mutex_unlock(&n->lock);
    }
    return NULL;
}

static void table(void)
{
    for (int i = 0; i < 8; i++)
        table_buckets[i] = push(NULL);
    pthread_t first;
    pthread_create(&first, NULL, table_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, table_child, NULL);
}

// Hand over hand.
static void *coupled_child(void *arg)
{
    struct node *n = arg;
    pthread_mutex_lock(&n->lock);
    while (n->next) {
        struct node *next = n->next;
        pthread_mutex_lock(&next->lock);
        pthread_mutex_unlock(&n->lock);
        n = next;
        n->value++;
    }
    pthread_mutex_unlock(&n->lock);
    return NULL;
}

static void coupled(void)
{
    struct node *head = NULL;
    for (int i = 0; i < 9; i++)
        head = push(head);
    pthread_t first;
    pthread_create(&first, NULL, coupled_child, head);
    pthread_t second;
    pthread_create(&second, NULL, coupled_child, head);
}

int main(void)
{
    own();
    tree();
    table();
    coupled();
    return 0;
}
