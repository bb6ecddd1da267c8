// Locks other than the plain mutex.

#include <pthread.h>
#include <semaphore.h>
#include <threads.h>

// Reads under the read lock, writes under the write lock.
static pthread_rwlock_t readers_lock;
static int readers_n;

static void *readers_child(void *arg)
{
    pthread_rwlock_rdlock(&readers_lock);
    int n = readers_n;
    pthread_rwlock_unlock(&readers_lock);
    pthread_rwlock_wrlock(&readers_lock);
    readers_n = n + 1;
    pthread_rwlock_unlock(&readers_lock);
    return NULL;
}

static void readers(void)
{
    pthread_t first;
    pthread_create(&first, NULL, readers_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, readers_child, NULL);
}

// Two readers do not exclude each other.
static pthread_rwlock_t writers_lock;
static int writers_n;

static void *writers_child(void *arg)
{
    pthread_rwlock_rdlock(&writers_lock);
    writers_n++; // expect: data-race
    pthread_rwlock_unlock(&writers_lock);
    return NULL;
}

static void writers(void)
{
    pthread_t first;
    pthread_create(&first, NULL, writers_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, writers_child, NULL);
}

// A recursive mutex is held until its last release.
static pthread_mutex_t recursive_lock;
static int recursive_safe, recursive_racy;

static void *recursive_child(void *arg)
{
    pthread_mutex_lock(&recursive_lock);
    pthread_mutex_lock(&recursive_lock);
    pthread_mutex_unlock(&recursive_lock);
    recursive_safe++;
    pthread_mutex_unlock(&recursive_lock);
    recursive_racy++; // expect: data-race
    return NULL;
}

static void recursive(void)
{
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_settype(&kind, PTHREAD_MUTEX_RECURSIVE);
    pthread_mutex_init(&recursive_lock, &kind);
    pthread_t first;
    pthread_create(&first, NULL, recursive_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, recursive_child, NULL);
}

// A spinlock.
static pthread_spinlock_t spin_lock;
static int spin_safe, spin_racy;

static void *spin_child(void *arg)
{
    pthread_spin_lock(&spin_lock);
    spin_safe++;
    pthread_spin_unlock(&spin_lock);
    spin_racy++; // expect: data-race
    return NULL;
}

static void spin(void)
{
    pthread_spin_init(&spin_lock, 0);
    pthread_t first;
    pthread_create(&first, NULL, spin_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, spin_child, NULL);
}

// A semaphore that starts at one is a lock.
static sem_t binary_lock;
static int binary_n;

static void *binary_child(void *arg)
{
    sem_wait(&binary_lock);
    binary_n++;
    sem_post(&binary_lock);
    return NULL;
}

static void binary(void)
{
    sem_init(&binary_lock, 0, 1);
    pthread_t first;
    pthread_create(&first, NULL, binary_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, binary_child, NULL);
}

// One that starts at two is not.
static sem_t counting_lock;
static int counting_n;

static void *counting_child(void *arg)
{
    sem_wait(&counting_lock);
    counting_n++; // expect: data-race
    sem_post(&counting_lock);
    return NULL;
}

static void counting(void)
{
    sem_init(&counting_lock, 0, 2);
    pthread_t first;
    pthread_create(&first, NULL, counting_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, counting_child, NULL);
}

// C11 threads.
static mtx_t standard_lock;
static int standard_safe, standard_racy;

static int standard_child(void *arg)
{
    mtx_lock(&standard_lock);
    standard_safe++;
    mtx_unlock(&standard_lock);
    return standard_racy++; // expect: data-race
}

static void standard(void)
{
    thrd_t a, b;
    mtx_init(&standard_lock, mtx_plain);
    thrd_create(&a, standard_child, NULL);
    thrd_create(&b, standard_child, NULL);
    thrd_join(a, NULL);
    thrd_join(b, NULL);
    standard_safe = 0;
}

int main(void)
{
    readers();
    writers();
    recursive();
    spin();
    binary();
    counting();
    standard();
    return 0;
}
