// A finding belongs where the user's code asks for the lock, not inside the wrapper that every caller shares.
#include <pthread.h>

struct shelf { pthread_mutex_t latch; int books; };
static void enter(struct shelf *s) { pthread_mutex_lock(&s->latch); }
static void leave(struct shelf *s) { pthread_mutex_unlock(&s->latch); }

void restock(struct shelf *s)
{
    enter(s);
    s->books++;
    enter(s); // expect: double-lock
    leave(s);
}

// Another culprit, although its call is like the first.
void recount(struct shelf *s)
{
    enter(s);
    enter(s); // expect: double-lock
    leave(s);
}
