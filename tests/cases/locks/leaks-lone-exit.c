// An early return with a code of its own is no wrapper's success, unless a caller goes on to release the lock.
#include <pthread.h>

enum outcome { FULL, BROKEN, SEATED };
static pthread_mutex_t hall = PTHREAD_MUTEX_INITIALIZER, porch = PTHREAD_MUTEX_INITIALIZER;
int is_full(void), is_broken(void);

enum outcome seat(void)
{
    pthread_mutex_lock(&hall);
    if (is_full())
        return FULL; // expect: lock-leak
    if (is_broken()) {
        pthread_mutex_unlock(&hall);
        return BROKEN;
    }
    pthread_mutex_unlock(&hall);
    return SEATED;
}

static enum outcome queue_up(void)
{
    pthread_mutex_lock(&porch);
    if (is_full())
        return FULL;
    if (is_broken()) {
        pthread_mutex_unlock(&porch);
        return BROKEN;
    }
    pthread_mutex_unlock(&porch);
    return SEATED;
}

void arrive(void)
{
    if (queue_up() == FULL)
        pthread_mutex_unlock(&porch);
}

// A pointer may come with its lock, but here no caller ever releases it.
struct guest { int name; struct guest *next; };
static pthread_mutex_t book = PTHREAD_MUTEX_INITIALIZER;

static struct guest *look_up(struct guest *guest, int name)
{
    pthread_mutex_lock(&book);
    for (; guest; guest = guest->next) {
        if (guest->name < 0)
            break;
        if (guest->name == name)
            return guest; // expect: lock-leak
    }
    pthread_mutex_unlock(&book);
    return guest;
}

int is_booked(struct guest *list, int name)
{
    return look_up(list, name) != 0;
}
