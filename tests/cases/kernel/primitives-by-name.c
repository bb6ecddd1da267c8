// A primitive means the same whatever it expands to. These macros imitate a kernel without SMP, and later renames.
#include <linux/cleanup.h>
#include <linux/delay.h>
#include <linux/local_lock.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/rwsem.h>
#include <linux/spinlock.h>
#include <linux/timer.h>

#undef read_lock
#undef read_unlock
#undef raw_spin_lock_irqsave
#undef raw_spin_unlock_irqrestore
#undef timer_setup
#define ONLY_MENTION(object) do { barrier(); (void)(object); } while (0)
#define read_lock(l) ONLY_MENTION(l)
#define read_unlock(l) ONLY_MENTION(l)
#define raw_spin_lock_irqsave(l, saved) do { saved = 0; ONLY_MENTION(l); } while (0)
#define raw_spin_unlock_irqrestore(l, saved) ONLY_MENTION(l)
int renamed_attempt(void *outer, struct mutex *lock);
#define mutex_trylock(m) renamed_attempt(NULL, m)
void renamed_timer_start(void (*run)(struct timer_list *), struct timer_list *timer);
#define timer_setup(timer, run, flags) renamed_timer_start(run, timer)

struct kiln { raw_spinlock_t door; rwlock_t shelf; struct mutex fire; struct rw_semaphore wood; struct timer_list bell; };

#define KILN_SHUT(k, saved) raw_spin_lock_irqsave(&(k)->door, saved)

void kiln_load(struct kiln *k)
{
	unsigned long flags;

	KILN_SHUT(k, flags);
	raw_spin_lock_irqsave(&k->door, flags); // expect: double-lock
	raw_spin_unlock_irqrestore(&k->door, flags);
}

void kiln_look(struct kiln *k)
{
	read_lock(&k->shelf);
	msleep(1); // expect: sleep-in-atomic
	read_unlock(&k->shelf);
	msleep(1);
}

void kiln_stoke(struct kiln *k)
{
	if (!mutex_trylock(&k->fire))
		return;
	mutex_lock(&k->fire); // expect: double-lock
	mutex_unlock(&k->fire);
}

// Another task releases it, and a subclass is no second lock, though these headers drop both facts.
int kiln_lend(struct kiln *k, struct kiln *other, int broken)
{
	mutex_lock(&k->fire);
	mutex_lock_nested(&other->fire, 1);
	mutex_unlock(&other->fire);
	mutex_unlock(&k->fire);
	down_read_non_owner(&k->wood);
	if (broken)
		return -EIO;
	up_read_non_owner(&k->wood);
	return 0;
}

static void kiln_ring(struct timer_list *timer)
{
	msleep(1); // expect: sleep-in-atomic
}

void kiln_start(struct kiln *k)
{
	timer_setup(&k->bell, kiln_ring, 0);
}

static DEFINE_PER_CPU(local_lock_t, kiln_local);

void kiln_count(void)
{
	local_lock(&kiln_local);
	local_lock(&kiln_local); // expect: double-lock
	local_unlock(&kiln_local);
}
