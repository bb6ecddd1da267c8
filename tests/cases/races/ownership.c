// Memory that one thread has to itself.

#include <pthread.h>
#include <stdlib.h>

// Each thread has its own locals.
static void stack_add(int *p)
{
    ++*p;
}

static void *stack_child(void *arg)
{
    int n = 0;
    stack_add(&n);
    return NULL;
}

static void stack(void)
{
    pthread_t first;
    pthread_create(&first, NULL, stack_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, stack_child, NULL);
}

// A local is lent to a child.
static void *lent_child(void *arg)
{
    ++*(int *)arg; // related: data-race
    return NULL;
}

static void lent(void)
{
    int n = 0;
    pthread_t t;
    pthread_create(&t, NULL, lent_child, &n);
    n++; // expect: data-race
    pthread_join(t, NULL);
}

// A static local is one for all.
static void *kept_child(void *arg)
{
    static int n;
    n++; // expect: data-race
    return NULL;
}

static void kept(void)
{
    pthread_t first;
    pthread_create(&first, NULL, kept_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, kept_child, NULL);
}

// Heap memory that never escapes.
static void *scratch_child(void *arg)
{
    int *p = malloc(sizeof *p);
    *p = 1;
    free(p);
    return NULL;
}

static void scratch(void)
{
    pthread_t first;
    pthread_create(&first, NULL, scratch_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, scratch_child, NULL);
}

// An argument is allocated for each thread.
static void *each_child(void *arg)
{
    int *p = arg;
    ++*p;
    free(p);
    return NULL;
}

static void each(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++) {
        int *p = malloc(sizeof *p);
        *p = i;
        pthread_create(&t[i], NULL, each_child, p);
    }
}

// One argument is allocated for all.
static void *common_child(void *arg)
{
    int *p = arg;
    ++*p; // expect: data-race
    return NULL;
}

static void common(void)
{
    pthread_t t[4];
    int *p = calloc(1, sizeof *p);
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, common_child, p);
}

// Each thread gets its own element.
static int slots_n[4];

static void *slots_child(void *arg)
{
    ++*(int *)arg;
    return NULL;
}

static void slots(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++) {
        slots_n[i] = i;
        pthread_create(&t[i], NULL, slots_child, &slots_n[i]);
    }
}

// Two threads get the same element.
static int folded_n[2];

static void *folded_child(void *arg)
{
    ++*(int *)arg; // expect: data-race
    return NULL;
}

static void folded(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, folded_child, &folded_n[i % 2]);
}

// The loop's counter is passed by address.
static void *counter_child(void *arg)
{
    return *(int *)arg ? arg : NULL; // related: data-race
}

static void counter(void)
{
    pthread_t t[4];
    int i = 0;
    while (i < 4) {
        pthread_create(&t[i], NULL, counter_child, &i);
        i++; // expect: data-race
    }
}

// Thread-local storage.
static _Thread_local int tls_n;

static void *tls_child(void *arg)
{
    tls_n++;
    return NULL;
}

static void tls(void)
{
    pthread_t first;
    pthread_create(&first, NULL, tls_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, tls_child, NULL);
    tls_n++;
}

// The address of a thread-local is handed over.
static _Thread_local int escaped_n;

static void *escaped_child(void *arg)
{
    ++*(int *)arg; // related: data-race
    return NULL;
}

static void escaped(void)
{
    pthread_t t;
    pthread_create(&t, NULL, escaped_child, &escaped_n);
    escaped_n++; // expect: data-race
}

// Thread-specific data.
static pthread_key_t keyed_key;

static void *keyed_child(void *arg)
{
    pthread_setspecific(keyed_key, calloc(1, sizeof(int)));
    int *p = pthread_getspecific(keyed_key);
    ++*p;
    return NULL;
}

static void keyed(void)
{
    pthread_key_create(&keyed_key, NULL);
    pthread_t first;
    pthread_create(&first, NULL, keyed_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, keyed_child, NULL);
}

int main(void)
{
    stack();
    lent();
    kept();
    scratch();
    each();
    common();
    slots();
    folded();
    counter();
    tls();
    escaped();
    keyed();
    return 0;
}
