// An assertion about a pointer to a lock is met by the lock that the function has taken.
#include <linux/spinlock.h>

static DEFINE_SPINLOCK(clock_lock);
static struct { spinlock_t *lock; int ticks; } clock = { &clock_lock };

void clock_tick(void);
void clock_tick(void)
{
	spin_lock(&clock_lock);
	lockdep_assert_held(clock.lock);
	clock.ticks++;
	spin_unlock(&clock_lock);
}

void clock_tick_again(void);
void clock_tick_again(void)
{
	spin_lock(&clock_lock);
	spin_lock(&clock_lock); // expect: double-lock
	spin_unlock(&clock_lock);
	spin_unlock(&clock_lock);
}
