// The `_unlocked` functions need the stream's lock, or another.
#include <pthread.h>
#include <stdio.h>

static FILE *journal, *careful;

static void *work(void *unused)
{
    putc_unlocked('a', journal); // expect: data-race
    putchar_unlocked('a'); // expect: data-race
    flockfile(careful);
    putc_unlocked('a', careful);
    funlockfile(careful);
    putc('a', careful);
    flockfile(stderr);
    putc_unlocked('a', stderr);
    funlockfile(stderr);
    return 0;
}

int main(void)
{
    journal = tmpfile();
    careful = tmpfile();
    if (!journal || !careful)
        return 1;
    pthread_t thread;
    pthread_create(&thread, 0, work, 0);
    work(0);
    return pthread_join(thread, 0);
}
