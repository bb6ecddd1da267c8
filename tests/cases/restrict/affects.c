// Effect clauses are checked against bodies, and stand in for bodies that are missing.
// options: --confidence low --rule restrict-violation --rule undeclared-effect
#include <corrlock.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

struct counter { pthread_mutex_t lock; int value, limit; char *label; };
static const int steps[] = {1, 2};
int resets, verbosity;

void note_reset(void) CORRLOCK_AFFECTS(resets);
int peek(const int *at) CORRLOCK_READS(*at);
void mystery(void);
static void count_reset(void) { resets++; } // related: undeclared-effect

void listed(struct counter *c, int n) CORRLOCK_AFFECTS(c->lock, c->value, *c->label) CORRLOCK_READS(c->limit, verbosity)
{
    int scratch[2] = {verbosity, steps[n]};
    char *own = malloc(8);
    memset(own, 0, 8);
    pthread_mutex_lock(&c->lock);
    c->value = c->limit + scratch[n];
    c->label[n] = *own;
    pthread_mutex_unlock(&c->lock);
    free(own);
}

void whole_object(struct counter *counter) CORRLOCK_AFFECTS(*counter, resets);
void whole_object(struct counter *renamed)
{
    renamed->value = renamed->limit = 0;
    count_reset();
}

void unlisted(struct counter *c) CORRLOCK_AFFECTS(c->value) CORRLOCK_READS(c->limit) // related: undeclared-effect
{
    c->value = verbosity; // expect: undeclared-effect high "verbosity"
    c->limit = 0; // expect: undeclared-effect high "c->limit"
    count_reset(); // expect: undeclared-effect high "resets"
}

int pure(int n) CORRLOCK_AFFECTS() { return n * steps[1]; }

void through_prototype(void) CORRLOCK_AFFECTS()
{
    note_reset(); // expect: undeclared-effect high "resets"
}

void unverifiable(void) CORRLOCK_AFFECTS()
{
    mystery(); // expect: undeclared-effect low
}

int used_at_a_call(void)
{
    int *restrict p = &resets;
    *p = peek(p);
    note_reset(); // expect: restrict-violation high
    return 0;
}

void in_a_later_round(struct counter *c, int n) CORRLOCK_AFFECTS(*c)
{
    for (c->value = 0; n--; c->value++)
        if (c->value)
            resets++; // expect: undeclared-effect high "resets"
}
