// Locks that are handed to a callback, to a partner or to a caller are not reported by default.
#include <linux/delay.h>
#include <linux/fs.h>
#include <linux/module.h>
#include <linux/mutex.h>

struct shelf {
	struct mutex lock;
	spinlock_t whole, part;
	bool split, claimed;
	int (*hand_over)(struct shelf *shelf);
};

int shelf_to_callback(struct shelf *shelf);
int shelf_to_callback(struct shelf *shelf)
{
	int error = 0;

	mutex_lock(&shelf->lock);
	if (shelf->hand_over)
		error = shelf->hand_over(shelf);
	else
		mutex_unlock(&shelf->lock);
	return error;
}

static void lock_some(struct shelf *shelf)
{
	if (shelf->split)
		spin_lock(&shelf->part);
	else
		spin_lock(&shelf->whole);
}

static void unlock_some(struct shelf *shelf)
{
	if (shelf->split)
		spin_unlock(&shelf->part);
	else
		spin_unlock(&shelf->whole);
}

void shelf_choice(struct shelf *shelf, struct shelf *other);
void shelf_choice(struct shelf *shelf, struct shelf *other)
{
	lock_some(shelf);
	other->split = true;
	unlock_some(shelf);
	msleep(1);
}

static int real_read(struct shelf *shelf);

struct shelf_ops {
	int (*read)(struct shelf *shelf);
};

static const struct shelf_ops *replaced;

static int interposed_read(struct shelf *shelf)
{
	int value;

	spin_lock(&shelf->whole);
	value = replaced->read(shelf);
	spin_unlock(&shelf->whole);
	return value;
}

static int real_read(struct shelf *shelf)
{
	return 0;
}

const struct shelf_ops shelf_real = { .read = real_read }, shelf_interposed = { .read = interposed_read };

int shelf_read(struct shelf *shelf, const struct shelf_ops *ops);
int shelf_read(struct shelf *shelf, const struct shelf_ops *ops)
{
	return ops->read(shelf);
}

int shelf_forgets(struct shelf *shelf);
int shelf_forgets(struct shelf *shelf)
{
	spin_lock(&shelf->part);
	if (shelf->claimed)
		return -EBUSY; // expect: lock-leak high
	spin_unlock(&shelf->part);
	return 0;
}

// The callback is atomic only for the lock that it is called with, and drops that one around its work.
static void write_back(struct inode *inode)
{
	might_sleep();
}

static int drop_after_write_back(struct inode *inode)
{
	spin_unlock(&inode->i_lock);
	write_back(inode);
	spin_lock(&inode->i_lock);
	return 1;
}

const struct super_operations write_back_ops = { .drop_inode = drop_after_write_back };

// The caller's lock is dropped while another of its class is held, and taken again.
static void borrow(struct shelf *shelf, struct shelf *lender)
{
	if (!mutex_trylock(&lender->lock))
		return;
	mutex_unlock(&shelf->lock);
	lender->claimed = false;
	mutex_lock(&shelf->lock);
	mutex_unlock(&lender->lock);
}

void shelf_borrow(struct shelf *shelf, struct shelf *lender);
void shelf_borrow(struct shelf *shelf, struct shelf *lender)
{
	mutex_lock(&shelf->lock);
	borrow(shelf, lender);
	mutex_unlock(&shelf->lock);
}
