// Many locks of one kind.
// options: --rule double-lock,bad-unlock,lock-leak

#include <pthread.h>

struct node {
    pthread_mutex_t lock;
    struct node *next;
    int value;
};

// The loop takes the same lock each time.
static pthread_mutex_t stuck_locks[8];

void stuck(int k)
{
    for (int i = 0; i < 8; i++)
        pthread_mutex_lock(&stuck_locks[k]); // expect: double-lock
    pthread_mutex_unlock(&stuck_locks[k]);
}
