// Two tellers and an auditor share an account. One of them forgets the lock.
//
//     corrlock check examples/bank.c

#include <pthread.h>
#include <stdio.h>

struct account {
    pthread_mutex_t lock;
    long balance;
    long deposits;
};

static struct account account = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void deposit(struct account *to, long amount)
{
    pthread_mutex_lock(&to->lock);
    to->balance += amount;
    to->deposits++;
    pthread_mutex_unlock(&to->lock);
}

static void charge_fee(struct account *from, long fee)
{
    from->balance -= fee;
}

static void *teller(void *argument)
{
    for (int i = 0; i < 1000; i++)
        deposit(argument, 10);
    return NULL;
}

static void *auditor(void *argument)
{
    charge_fee(argument, 3);
    return NULL;
}

int main(void)
{
    pthread_t first, second, third;

    pthread_create(&first, NULL, teller, &account);
    pthread_create(&second, NULL, teller, &account);
    pthread_create(&third, NULL, auditor, &account);
    pthread_join(first, NULL);
    pthread_join(second, NULL);
    pthread_join(third, NULL);
    printf("%ld after %ld deposits\n", account.balance, account.deposits);
    return 0;
}
