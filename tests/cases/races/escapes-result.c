// Ways for a pointer to reach another thread.
// options: --confidence low --rule data-race

#include <pthread.h>

// As a thread's result.
static int result_n;

static void *result_maker(void *arg)
{
    return &result_n;
}

static void *result_child(void *arg)
{
    result_n++; // related: data-race
    return NULL;
}

static void result(void)
{
    void *p;
    pthread_t first;
    pthread_create(&first, NULL, result_maker, NULL);
    pthread_t second;
    pthread_create(&second, NULL, result_child, NULL);
    pthread_join(first, &p);
    *(int *)p = 1; // expect: data-race
}

int main(void)
{
    result();
    return 0;
}
