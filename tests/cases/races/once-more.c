// Initialisers that wait behind several calls.

#include <pthread.h>

// Each thread asks twice.
static pthread_once_t repeated_once = PTHREAD_ONCE_INIT;
static int repeated_n;

static void repeated_init(void)
{
    repeated_n = 1;
}

static void *repeated_child(void *arg)
{
    int sum = 0;
    pthread_once(&repeated_once, repeated_init);
    sum += repeated_n;
    pthread_once(&repeated_once, repeated_init);
    sum += repeated_n;
    return sum ? arg : NULL;
}

static void repeated(void)
{
    pthread_t first;
    pthread_create(&first, NULL, repeated_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, repeated_child, NULL);
}

// An accessor asks.
static pthread_once_t wrapped_once = PTHREAD_ONCE_INIT;
static int wrapped_n;

static void wrapped_init(void)
{
    wrapped_n = 1;
}

static int wrapped_get(void)
{
    pthread_once(&wrapped_once, wrapped_init);
    return wrapped_n;
}

static void *wrapped_child(void *arg)
{
    return wrapped_get() ? arg : NULL;
}

static void wrapped(void)
{
    pthread_t first;
    pthread_create(&first, NULL, wrapped_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, wrapped_child, NULL);
}

int main(void)
{
    repeated();
    wrapped();
    return 0;
}
