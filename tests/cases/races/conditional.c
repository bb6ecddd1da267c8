// Locks that are held on some paths only.

#include <pthread.h>
#include <time.h>

unsigned input(void);

// Only a trylock that succeeds guards.
static pthread_mutex_t tried_lock = PTHREAD_MUTEX_INITIALIZER;
static int tried_safe, tried_racy;

static void *tried_child(void *arg)
{
    if (pthread_mutex_trylock(&tried_lock) == 0) {
        tried_safe++;
        pthread_mutex_unlock(&tried_lock);
    } else {
        tried_racy++; // expect: data-race
    }
    return NULL;
}

static void tried(void)
{
    pthread_t first;
    pthread_create(&first, NULL, tried_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, tried_child, NULL);
}

// The same for a timed lock.
static pthread_mutex_t timed_lock = PTHREAD_MUTEX_INITIALIZER;
static int timed_safe, timed_racy;

static void *timed_child(void *arg)
{
    struct timespec limit = {0};
    if (pthread_mutex_timedlock(&timed_lock, &limit)) {
        timed_racy++; // expect: data-race
        return NULL;
    }
    timed_safe++;
    pthread_mutex_unlock(&timed_lock);
    return NULL;
}

static void timed(void)
{
    pthread_t first;
    pthread_create(&first, NULL, timed_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, timed_child, NULL);
}

// A trylock in a loop.
static pthread_mutex_t spun_lock = PTHREAD_MUTEX_INITIALIZER;
static int spun_n;

static void *spun_child(void *arg)
{
    while (pthread_mutex_trylock(&spun_lock))
        continue;
    spun_n++;
    pthread_mutex_unlock(&spun_lock);
    return NULL;
}

static void spun(void)
{
    pthread_t first;
    pthread_create(&first, NULL, spun_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, spun_child, NULL);
}

// The result of the lock is checked.
static pthread_mutex_t checked_lock = PTHREAD_MUTEX_INITIALIZER;
static int checked_n;

static void *checked_child(void *arg)
{
    int error = pthread_mutex_lock(&checked_lock);
    if (error)
        return NULL;
    checked_n++;
    pthread_mutex_unlock(&checked_lock);
    return NULL;
}

static void checked(void)
{
    pthread_t first;
    pthread_create(&first, NULL, checked_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, checked_child, NULL);
}

// One condition decides the lock and the access.
static pthread_mutex_t flag_lock = PTHREAD_MUTEX_INITIALIZER;
static int flag_safe, flag_racy;

static void *flag_child(void *arg)
{
    int on = input();
    if (on)
        pthread_mutex_lock(&flag_lock);
    if (on)
        flag_safe++;
    flag_racy++; // expect: data-race
    if (on)
        pthread_mutex_unlock(&flag_lock);
    return NULL;
}

static void flag(void)
{
    pthread_t first;
    pthread_create(&first, NULL, flag_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, flag_child, NULL);
}

// A wait gives the lock back.
static pthread_mutex_t waited_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t waited_changed;
static int waited_n;

static void *waited_child(void *arg)
{
    pthread_mutex_lock(&waited_lock);
    while (waited_n)
        pthread_cond_wait(&waited_changed, &waited_lock);
    waited_n++;
    pthread_mutex_unlock(&waited_lock);
    return NULL;
}

static void waited(void)
{
    pthread_t first;
    pthread_create(&first, NULL, waited_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, waited_child, NULL);
}

// A callee releases the lock.
static pthread_mutex_t dropped_lock = PTHREAD_MUTEX_INITIALIZER;
static int dropped_n;

static void dropped_finish(void)
{
    dropped_n++; // related: data-race
    pthread_mutex_unlock(&dropped_lock);
}

static void *dropped_child(void *arg)
{
    pthread_mutex_lock(&dropped_lock);
    dropped_finish();
    dropped_n++; // expect: data-race
    return NULL;
}

static void dropped(void)
{
    pthread_t first;
    pthread_create(&first, NULL, dropped_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, dropped_child, NULL);
}

int main(void)
{
    tried();
    timed();
    spun();
    checked();
    flag();
    waited();
    dropped();
    return 0;
}
