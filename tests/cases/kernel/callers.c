// A function's callers, and what they hand it, decide whether its unbalanced paths are faults.
#include <linux/module.h>
#include <linux/radix-tree.h>
#include <linux/slab.h>

struct press {
	spinlock_t lock;
	struct mutex feed;
	int sheets, jammed;
};

bool press_poll(struct press *press);

static void never_waits(struct press *press, bool wait)
{
	spin_lock(&press->lock);
	if (wait && press->jammed)
		spin_unlock(&press->lock);
	press->sheets++;
	spin_unlock(&press->lock);
}

static void may_wait(struct press *press, bool wait)
{
	spin_lock(&press->lock);
	if (wait && press->jammed)
		spin_unlock(&press->lock);
	press->sheets++;
	spin_unlock(&press->lock); // expect: bad-unlock
}

void press_start(struct press *press, bool wait);
void press_start(struct press *press, bool wait)
{
	never_waits(press, false);
	may_wait(press, false);
	may_wait(press, wait);
}

// The callee clears the flag on one path, and only tests it on the other.
static bool breathe(spinlock_t *lock, bool *locked, struct press *press)
{
	if (*locked) {
		spin_unlock(lock);
		*locked = false;
	}
	return press_poll(press);
}

void press_run(struct press *press, int count);
void press_run(struct press *press, int count)
{
	bool locked = false;

	for (int i = 0; i < count; i++) {
		if (!(i % 32) && breathe(&press->lock, &locked, press))
			break;
		if (!locked) {
			spin_lock(&press->lock);
			locked = true;
		}
		press->sheets++;
	}
	if (locked)
		spin_unlock(&press->lock);
}

// Nobody else can hold the lock of a new object.
void press_try_new(void);
void press_try_new(void)
{
	struct press *press = kzalloc(sizeof(*press), GFP_KERNEL);

	if (!press)
		return;
	mutex_init(&press->feed);
	WARN_ON(!mutex_trylock(&press->feed));
	mutex_unlock(&press->feed);
}

void press_try_shared(struct press *press);
void press_try_shared(struct press *press)
{
	if (!mutex_trylock(&press->feed))
		press_poll(press);
	mutex_unlock(&press->feed); // expect: bad-unlock
}

void press_index(struct radix_tree_root *root, struct press *press);
void press_index(struct radix_tree_root *root, struct press *press)
{
	radix_tree_preload(GFP_KERNEL | __GFP_NOFAIL);
	radix_tree_insert(root, 0, press);
	radix_tree_preload_end();
}

// The lock is kept from one call to the next.
static DEFINE_MUTEX(message_lock);

int press_receive(struct press *press);
int press_receive(struct press *press)
{
	static bool in_message;

	if (!in_message) {
		mutex_lock(&message_lock);
		in_message = true;
	}
	if (press_poll(press))
		return 0;
	mutex_unlock(&message_lock);
	in_message = false;
	return 0;
}

// The release is chosen as a value.
static void shared_or_not(struct rw_semaphore *lock, bool write)
{
	(write ? up_write : up_read)(lock);
}

void press_retry(struct press *press, struct rw_semaphore *lock);
void press_retry(struct press *press, struct rw_semaphore *lock)
{
	do {
		down_write(lock);
		shared_or_not(lock, true);
	} while (press_poll(press));
}

// It fails with one code only.
int press_reset(struct press *press);
int press_reset(struct press *press)
{
	if (mutex_lock_interruptible(&press->feed) == -EINTR)
		return -EINTR;
	mutex_unlock(&press->feed);
	return 0;
}

// Whoever holds the feed has a reference, so its put is not the last.
static DEFINE_MUTEX(registry_lock);

void press_put_inside(struct press *press, refcount_t *count);
void press_put_inside(struct press *press, refcount_t *count)
{
	mutex_lock(&press->feed);
	if (refcount_dec_and_mutex_lock(count, &registry_lock))
		mutex_unlock(&registry_lock);
	mutex_unlock(&press->feed);
}

void press_register(struct press *press);
void press_register(struct press *press)
{
	mutex_lock(&registry_lock);
	mutex_lock(&press->feed);
	mutex_unlock(&press->feed);
	mutex_unlock(&registry_lock);
}

// Only the leak on a path that fails is certain.
int press_load(struct press *press);
int press_load(struct press *press)
{
	mutex_lock(&press->feed);
	if (press_poll(press))
		return -EIO; // expect: lock-leak high
	mutex_unlock(&press->feed);
	return 0;
}

int press_unload(struct press *press);
int press_unload(struct press *press)
{
	mutex_lock(&registry_lock);
	if (press_poll(press))
		return 0; // expect: lock-leak medium
	mutex_unlock(&registry_lock);
	return 0;
}

// One notification takes the lock, and the next releases it.
static DEFINE_MUTEX(rate_lock);

static int on_rate_change(struct notifier_block *block, unsigned long action, void *data)
{
	if (action == 1)
		mutex_lock(&rate_lock);
	else
		mutex_unlock(&rate_lock);
	return NOTIFY_OK;
}

struct notifier_block rate_notifier = { .notifier_call = on_rate_change };

// Two exits keep one acquisition: that is one finding, as sure as its surest exit.
int press_feed(struct press *press);
int press_feed(struct press *press)
{
	spin_lock_bh(&press->lock);
	if (press_poll(press))
		return 0; // related: lock-leak
	if (press_poll(press))
		return -EIO; // expect: lock-leak high
	spin_unlock_bh(&press->lock);
	return 0;
}
