// A callback runs under the locks that an earlier one of its table has returned with.
// options: --confidence low
#include <linux/delay.h>
#include <linux/seq_file.h>
#include <linux/workqueue.h>

static DEFINE_SPINLOCK(table_lock);
static DEFINE_MUTEX(other_lock);
static int entries, others;

static void *table_start(struct seq_file *file, loff_t *position)
{
	spin_lock(&table_lock);
	return *position ? NULL : SEQ_START_TOKEN;
}

static void table_stop(struct seq_file *file, void *entry)
{
	spin_unlock(&table_lock);
}

static int table_show(struct seq_file *file, void *entry)
{
	entries++;
	msleep(1); // expect: sleep-in-atomic
	return 0;
}

const struct seq_operations table_operations = { .start = table_start, .stop = table_stop, .show = table_show };

static void *other_start(struct seq_file *file, loff_t *position)
{
	if (mutex_lock_interruptible(&other_lock))
		return ERR_PTR(-EINTR);
	return SEQ_START_TOKEN;
}

static void other_stop(struct seq_file *file, void *entry)
{
	if (!IS_ERR(entry))
		mutex_unlock(&other_lock);
}

/* It has its own table's lock, and not the spinlock. */
static int other_show(struct seq_file *file, void *entry)
{
	others++;
	msleep(1);
	return 0;
}

const struct seq_operations other_operations = { .start = other_start, .stop = other_stop, .show = other_show };

static void clear(struct work_struct *work)
{
	spin_lock(&table_lock);
	entries = 0;
	spin_unlock(&table_lock);
	mutex_lock(&other_lock);
	others = 0;
	mutex_unlock(&other_lock);
}

DECLARE_WORK(clear_work, clear);
