// `getenv` reads what `setenv` changes, and `ctime` uses the result of `localtime`. glibc's `rand` has a lock.
#include <pthread.h>
#include <stdlib.h>
#include <time.h>

static void *work(void *unused)
{
    time_t now = rand();
    ctime(&now); // related: data-race
    return getenv("HOME"); // related: data-race
}

int main(void)
{
    time_t now = 0;
    pthread_t thread;
    pthread_create(&thread, 0, work, 0);
    getenv("PATH");
    setenv("HOME", "/", rand()); // expect: data-race "environ"
    localtime(&now); // expect: data-race "localtime"
    return pthread_join(thread, 0);
}
