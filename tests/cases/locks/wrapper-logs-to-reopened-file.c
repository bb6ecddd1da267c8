// A logger that may reopen its file changes a stream's state on some paths. That neither hides a leak behind a wrapper
// that logs its failure, nor uses up the paths of a function that logs often.
#include <pthread.h>
#include <stdio.h>

static pthread_mutex_t table_lock = PTHREAD_MUTEX_INITIALIZER;
static _Thread_local FILE *journal;
int is_full(void), is_ready(int), lookup(int);

static void note(const char *text)
{
    if (!journal)
        return;
    fputs(text, journal);
    if (is_full()) {
        fclose(journal);
        journal = fopen("journal", "w");
    }
}

static void enter(pthread_mutex_t *mutex)
{
    if (pthread_mutex_lock(mutex) != 0)
        note("cannot lock");
}

#define STEP(key) if (lookup(key)) note("found")
#define STEPS(key) STEP(key); STEP(key + 1); STEP(key + 2); STEP(key + 3); STEP(key + 4)

void leaking(int key)
{
    STEPS(key);
    STEPS(key + 5);
    enter(&table_lock);
    if (!is_ready(key))
        return; // expect: lock-leak
    STEP(key);
    pthread_mutex_unlock(&table_lock);
}

void balanced(int key)
{
    STEPS(key);
    STEPS(key + 5);
    enter(&table_lock);
    if (is_ready(key))
        note("ready");
    pthread_mutex_unlock(&table_lock);
}
