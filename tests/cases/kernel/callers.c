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
	WARN_ON(!mutex_trylock(&press->feed));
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
