#include <pthread.h>
#include <stdio.h>

static pthread_mutex_t till = PTHREAD_MUTEX_INITIALIZER, safe = PTHREAD_MUTEX_INITIALIZER;
static int coins;
int is_open(void);

static void *sell(void *unused)
{
    pthread_mutex_lock(&till);
    coins++;
    pthread_mutex_lock(&safe);
    pthread_mutex_unlock(&safe);
    pthread_mutex_unlock(&till);
    return NULL;
}

static void lock_till(void)
{
    pthread_mutex_lock(&till);
    pthread_mutex_unlock(&till);
}

static void *bank(void *unused)
{
    pthread_mutex_lock(&safe);
    lock_till();
    if (!is_open())
        return NULL;
    pthread_mutex_unlock(&safe);
    return NULL;
}

static void close_shop(FILE *book)
{
    pthread_mutex_lock(&till);
    if (is_open())
        lock_till();
    pthread_mutex_unlock(&till);
    fclose(book);
    fputs("closed", book);
    pthread_mutex_unlock(&till);
}

int main(void)
{
    pthread_t seller, banker;
    FILE *book = fopen("book", "w");

    pthread_create(&seller, NULL, sell, NULL);
    pthread_create(&banker, NULL, bank, NULL);
    coins = 0;
    if (book)
        close_shop(book);
    return 0;
}
