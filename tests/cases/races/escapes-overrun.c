// Ways for a pointer to reach another thread.
// options: --confidence low --rule data-race

#include <pthread.h>

// Each thread reaches past its own element.
static int overrun_n[5];

static void *overrun_child(void *arg)
{
    int *p = arg;
    p[0]++; // expect: data-race
    p[1]++; // related: data-race
    return NULL;
}

static void overrun(void)
{
    pthread_t t[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&t[i], NULL, overrun_child, &overrun_n[i]);
}

int main(void)
{
    overrun();
    return 0;
}
