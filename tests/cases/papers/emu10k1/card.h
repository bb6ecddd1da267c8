#include <pthread.h>

struct patches { pthread_spinlock_t lock; int gain[2]; int muted; };
struct card { int irq; struct patches patches; };

void set_mixer_level(struct card *card, int level);
