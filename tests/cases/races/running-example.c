// After the running example of Pratikakis's thesis on LOCKSMITH (figure 6.2).

#include <pthread.h>

// One helper serves two pairs of lock and counter. Only count2 is also touched without its lock.
static pthread_mutex_t lock1 = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t lock2 = PTHREAD_MUTEX_INITIALIZER;
static int count1, count2;

static void bump(pthread_mutex_t *lock, int *counter)
{
    pthread_mutex_lock(lock);
    ++*counter; // related: data-race
    pthread_mutex_unlock(lock);
}

static void *owner(void *arg)
{
    int *mine = arg;
    for (;;)
        ++*mine;
    return NULL;
}

static void *careless(void *arg)
{
    for (;;) {
        pthread_mutex_lock(&lock1);
        count1++;
        pthread_mutex_unlock(&lock1);
        count2++; // expect: data-race
    }
    return NULL;
}

static void *careful(void *arg)
{
    for (;;) {
        bump(&lock1, &count1);
        bump(&lock2, &count2);
    }
    return NULL;
}

int main(void)
{
    int local = 0;
    local++;
    pthread_t first;
    pthread_create(&first, NULL, owner, &local);
    pthread_t second;
    pthread_create(&second, NULL, careless, NULL);
    pthread_t third;
    pthread_create(&third, NULL, careful, NULL);
    pthread_exit(NULL);
}
