// A release is no fault if a function that no model knows may have taken the lock.
#include <linux/fs.h>
#include <linux/mutex.h>

static DEFINE_MUTEX(table_lock);
static DEFINE_MUTEX(other_lock);

int newer_mutex_lock(struct mutex *lock);

static int table_open(struct inode *inode, struct file *file)
{
	if (newer_mutex_lock(&table_lock))
		return -EINTR;
	mutex_unlock(&table_lock);
	return 0;
}

static int table_flush(struct file *file, fl_owner_t owner)
{
	mutex_unlock(&other_lock); // expect: bad-unlock
	return 0;
}

const struct file_operations table_fops = { .open = table_open, .flush = table_flush };
