// The path that names the lock is written while it is held, so another lock is released.
#include <pthread.h>
struct port { pthread_mutex_t lock; } a, b;
struct hub { struct port *active, *spare; } hub = { &a, &b };
int main(void) {
  pthread_mutex_lock(&hub.active->lock);
  hub.active = hub.spare;
  pthread_mutex_unlock(&hub.active->lock); // expect: bad-unlock
}
