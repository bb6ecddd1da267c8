// Code without a body may touch what it is given.
// options: --confidence low

#include <pthread.h>

// It gets a pointer to shared data.
void given_fill(int *);
static int given_n;

static void *given_child(void *arg)
{
    given_fill(&given_n); // expect: data-race
    return NULL;
}

static void given(void)
{
    pthread_t first;
    pthread_create(&first, NULL, given_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, given_child, NULL);
}

// It gets one under a lock.
void guarded_fill(int *);
static pthread_mutex_t guarded_lock = PTHREAD_MUTEX_INITIALIZER;
static int guarded_n;

static void *guarded_child(void *arg)
{
    pthread_mutex_lock(&guarded_lock);
    guarded_fill(&guarded_n);
    pthread_mutex_unlock(&guarded_lock);
    return NULL;
}

static void guarded(void)
{
    pthread_t first;
    pthread_create(&first, NULL, guarded_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, guarded_child, NULL);
}

// It may call what it is given.
void called_each(void (*)(void));
static int called_n;

static void called_visit(void)
{
    called_n++; // expect: data-race
}

static void *called_child(void *arg)
{
    called_each(called_visit);
    return NULL;
}

static void called(void)
{
    pthread_t first;
    pthread_create(&first, NULL, called_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, called_child, NULL);
}

// It may call what a table holds, but not what a callback's own data holds.
struct hooks { void (*run)(void); };
void hooks_install(struct hooks *);
void hooks_watch(void (*)(void *), void *);
static int installed_n, carried_n;

static void installed(void) { installed_n++; }
static void carried(void) { carried_n++; }
static void watcher(void *data) { }

static void hooked(void)
{
    static struct hooks table = { installed }, data = { carried };
    hooks_install(&table);
    hooks_watch(watcher, &data);
    installed_n = carried_n = 1; // expect: data-race "installed_n"
}

int main(void)
{
    hooked();
    given();
    guarded();
    called();
    return 0;
}
