// Which lock is meant, where a pointer, a result or a run-time level says so.
// options: --confidence low --rule double-lock,bad-unlock,lock-leak,lock-order,sleep-in-atomic,restrict-violation
#include <linux/delay.h>
#include <linux/module.h>
#include <linux/mutex.h>

// As a kernel with lockdep declares it.
#undef mutex_lock_nested
void mutex_lock_nested(struct mutex *lock, unsigned int subclass);

struct ledger { struct mutex lock; spinlock_t brief; struct rw_semaphore pages; bool bound; };
void ledger_by_mode(struct ledger *l), ledger_wrong_mode(struct ledger *l);
void ledger_one_level(struct ledger *a, struct ledger *b, int level);
void ledger_two_levels(struct ledger *a, struct ledger *b, int level);

static int open_ledger(struct ledger *l)
{
	if (l->bound) {
		spin_lock(&l->brief);
		return 1;
	}
	down_write(&l->pages);
	return 2;
}

static void close_ledger(struct ledger *l, int mode)
{
	if (mode == 1)
		spin_unlock(&l->brief);
	else
		up_write(&l->pages);
}

void ledger_by_mode(struct ledger *l)
{
	int mode = open_ledger(l);

	if (mode == 2)
		msleep(1);
	close_ledger(l, mode);
	msleep(1);
}

void ledger_wrong_mode(struct ledger *l)
{
	int mode = open_ledger(l);

	if (mode == 1)
		msleep(1); // expect: sleep-in-atomic high
	close_ledger(l, mode);
}

void ledger_one_level(struct ledger *a, struct ledger *b, int level)
{
	mutex_lock_nested(&a->lock, level);
	mutex_lock_nested(&b->lock, level); // expect: double-lock low
	mutex_unlock(&b->lock);
	mutex_unlock(&a->lock);
}

void ledger_two_levels(struct ledger *a, struct ledger *b, int level)
{
	mutex_lock_nested(&a->lock, level);
	mutex_lock_nested(&b->lock, level + 1);
	mutex_unlock(&b->lock);
	mutex_unlock(&a->lock);
}
