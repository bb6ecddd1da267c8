// Declared guards, packs, and a lock that is chosen together with its list.
#include <corrlock.h>
#include <linux/fs.h>
#include <linux/module.h>

struct till { struct mutex lock; int cash CORRLOCK_GUARDED_BY(lock); };
struct drawer { struct mutex *lock CORRLOCK_QUANTIFIED; int *coins CORRLOCK_QUANTIFIED; };
struct queues { spinlock_t fast_lock, slow_lock; int fast, slow; };
void till_move(struct till *from, struct till *to), drawer_empty(struct drawer *d);

void till_move(struct till *from, struct till *to)
{
	mutex_lock(&from->lock);
	to->cash++; // expect: data-race high "till.cash"
	mutex_unlock(&from->lock);
}

void drawer_empty(struct drawer *d)
{
	int *coins;

	CORRLOCK_UNPACK(d);
	coins = d->coins;
	CORRLOCK_END_UNPACK(d);
	*coins = 0; // expect: pack-escape high
}

static long queue_either(struct file *file, unsigned int what, unsigned long value)
{
	struct queues *q = file->private_data;
	spinlock_t *lock = &q->slow_lock;
	int *length = &q->slow;

	if (value > 9) {
		lock = &q->fast_lock;
		length = &q->fast;
	}
	spin_lock(lock);
	++*length;
	spin_unlock(lock);
	return 0;
}

static int queue_flush(struct file *file, fl_owner_t owner)
{
	struct queues *q = file->private_data;

	spin_lock(&q->fast_lock);
	q->fast--;
	spin_unlock(&q->fast_lock);
	spin_lock(&q->slow_lock);
	q->slow--;
	spin_unlock(&q->slow_lock);
	return 0;
}

const struct file_operations queue_fops = { .unlocked_ioctl = queue_either, .flush = queue_flush };
