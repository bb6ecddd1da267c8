// Ways for a pointer to reach another thread.
// options: --confidence low --rule data-race

#include <pthread.h>

// Through a variable argument list.
static int variadic_n;

static void variadic_set(int count, ...)
{
    __builtin_va_list list;
    __builtin_va_start(list, count);
    *__builtin_va_arg(list, int *) = 1; // expect: data-race
    __builtin_va_end(list);
}

static void *variadic_child(void *arg)
{
    variadic_set(1, &variadic_n);
    return NULL;
}

static void variadic(void)
{
    pthread_t first;
    pthread_create(&first, NULL, variadic_child, NULL);
    pthread_t second;
    pthread_create(&second, NULL, variadic_child, NULL);
}

int main(void)
{
    variadic();
    return 0;
}
