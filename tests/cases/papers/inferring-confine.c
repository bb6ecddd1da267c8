// "Checking and Inferring Local Non-Aliasing", figure 1 and section 6: locks in an array get strong updates, by
// restrict, by confine, or by inference. tests/annotations.rs checks the scopes that are inferred.
// options: --strict-restrict --confidence low
#include <corrlock.h>
#include <pthread.h>

static pthread_mutex_t locks[8];
static void work(void) {}

static void run_locked(pthread_mutex_t *lock)
{
    pthread_mutex_lock(lock);
    work();
    pthread_mutex_unlock(lock);
}

static void run_restricted(pthread_mutex_t *restrict lock)
{
    pthread_mutex_lock(lock);
    work();
    pthread_mutex_unlock(lock);
}

void through_a_parameter(int slot)
{
    run_locked(&locks[slot]);
    run_restricted(&locks[slot]);
}

void inferred(int slot)
{
    pthread_mutex_lock(&locks[slot]);
    work();
    pthread_mutex_unlock(&locks[slot]);
}

void with_restrict(int slot)
{
    pthread_mutex_t *restrict lock = &locks[slot];
    pthread_mutex_lock(lock);
    work();
    pthread_mutex_unlock(lock);
}

void with_confine(int slot)
{
    CORRLOCK_CONFINE(&locks[slot]);
    pthread_mutex_lock(&locks[slot]);
    work();
    pthread_mutex_unlock(&locks[slot]);
}

// Section 6.1: an expression whose value changes is no name.
void not_transparent(int slot)
{
    CORRLOCK_CONFINE(&locks[slot]);
    pthread_mutex_lock(&locks[slot]);
    pthread_mutex_unlock(&locks[slot]);
    slot = 0; // expect: restrict-violation high
}
