// Joins that cover their threads in less direct ways.

#include <pthread.h>

unsigned input(void);

// A wrapper starts the threads.
static int spawned_a, spawned_b;

static void spawned_start(pthread_t *t, void *(*f)(void *))
{
    pthread_create(t, NULL, f, NULL);
}

static void *spawned_left(void *arg)
{
    spawned_a++;
    return NULL;
}

static void *spawned_right(void *arg)
{
    spawned_b++;
    return NULL;
}

static void spawned(void)
{
    pthread_t t[2];
    spawned_start(&t[0], spawned_left);
    spawned_start(&t[1], spawned_right);
    pthread_join(t[0], NULL);
    pthread_join(t[1], NULL);
    spawned_a = spawned_b = 0;
}

// The parent joins the child, and then the grandchild.
static pthread_t adopted_handle;
static int adopted_n;

static void *adopted_inner(void *arg)
{
    adopted_n++;
    return NULL;
}

static void *adopted_outer(void *arg)
{
    pthread_create(&adopted_handle, NULL, adopted_inner, NULL);
    return NULL;
}

static void adopted(void)
{
    pthread_t t;
    pthread_create(&t, NULL, adopted_outer, NULL);
    pthread_join(t, NULL);
    pthread_join(adopted_handle, NULL);
    adopted_n = 0;
}

// A second set of threads starts when the first is joined.
static int waves_n;

static void *waves_reader(void *arg)
{
    return waves_n ? arg : NULL;
}

static void *waves_writer(void *arg)
{
    waves_n++;
    return NULL;
}

static void waves(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, waves_reader, NULL);
    for (int i = 0; i < 4; i++)
        pthread_join(t[i], NULL);
    pthread_t last;
    pthread_create(&last, NULL, waves_writer, NULL);
}

// The joining loop may be left early.
static pthread_mutex_t broken_lock = PTHREAD_MUTEX_INITIALIZER;
static int broken_n;

static void *broken_child(void *arg)
{
    pthread_mutex_lock(&broken_lock);
    broken_n++; // related: data-race
    pthread_mutex_unlock(&broken_lock);
    return NULL;
}

static void broken(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, broken_child, NULL);
    for (int i = 0; i < 4; i++) {
        if (input())
            break;
        pthread_join(t[i], NULL);
    }
    broken_n = 0; // expect: data-race
}

// The parent writes while it joins.
static pthread_mutex_t inside_lock = PTHREAD_MUTEX_INITIALIZER;
static int inside_n;

static void *inside_child(void *arg)
{
    pthread_mutex_lock(&inside_lock);
    inside_n++; // related: data-race
    pthread_mutex_unlock(&inside_lock);
    return NULL;
}

static void inside(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, inside_child, NULL);
    for (int i = 0; i < 4; i++) {
        pthread_join(t[i], NULL);
        inside_n = 0; // expect: data-race
    }
}

// The handle is overwritten with another thread's.
static int replaced_n;

static void *replaced_child(void *arg)
{
    replaced_n++; // related: data-race
    return NULL;
}

static void *replaced_idle(void *arg)
{
    return NULL;
}

static void replaced(void)
{
    pthread_t first;
    pthread_create(&first, NULL, replaced_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, replaced_idle, NULL);
    first = second;
    pthread_join(first, NULL);
    replaced_n = 0; // expect: data-race
}

// The child may exit before it joins the grandchild.
static int quitter_n;

static void *quitter_inner(void *arg)
{
    quitter_n++; // related: data-race
    return NULL;
}

static void *quitter_outer(void *arg)
{
    pthread_t t;
    pthread_create(&t, NULL, quitter_inner, NULL);
    if (input())
        pthread_exit(NULL);
    pthread_join(t, NULL);
    return NULL;
}

static void quitter(void)
{
    pthread_t t;
    pthread_create(&t, NULL, quitter_outer, NULL);
    pthread_join(t, NULL);
    quitter_n = 0; // expect: data-race
}

int main(void)
{
    spawned();
    adopted();
    waves();
    broken();
    inside();
    replaced();
    quitter();
    return 0;
}
