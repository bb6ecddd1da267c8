// options: --confidence low --rule double-lock
// A path that needs another thread's write is unlikely. One that contradicts itself is not reported at all.
#include <pthread.h>

static pthread_mutex_t door = PTHREAD_MUTEX_INITIALIZER;
int stage, sensor(void);

static void by_memory(void)
{
    if (stage > 5) {
        pthread_mutex_lock(&door); // expect: double-lock low
        pthread_mutex_unlock(&door);
    }
}

static void by_argument(int level)
{
    if (level > 5) {
        pthread_mutex_lock(&door);
        pthread_mutex_unlock(&door);
    }
}

int main(void)
{
    pthread_mutex_lock(&door);
    stage = 1;
    by_memory();
    by_argument(sensor() & 3);
    pthread_mutex_unlock(&door);
}
