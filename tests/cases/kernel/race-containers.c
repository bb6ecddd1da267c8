// List and ID map operations are accesses; helpers inherit locks; two locks for writers, either for readers.
#include <linux/fs.h>
#include <linux/idr.h>
#include <linux/list.h>
#include <linux/poll.h>
#include <linux/slab.h>

struct job { struct list_head link; int size; };
struct note { struct list_head link; int size; };

struct spool {
	struct mutex lock;
	spinlock_t state_lock;
	struct list_head jobs, notes;
	struct idr handles;
	int state;
};

static void spool_add(struct spool *spool, struct job *job, struct note *note)
{
	list_add_tail(&job->link, &spool->jobs);
	list_add_tail(&note->link, &spool->notes);
	idr_alloc(&spool->handles, job, 0, 0, GFP_KERNEL);
}

static ssize_t spool_write(struct file *file, const char __user *buffer, size_t size, loff_t *offset)
{
	struct spool *spool = file->private_data;
	struct job *job = kzalloc(sizeof(*job), GFP_KERNEL | __GFP_NOFAIL);
	struct note *note = kzalloc(sizeof(*note), GFP_KERNEL | __GFP_NOFAIL);

	job->size = size;
	note->size = size;
	mutex_lock(&spool->lock);
	spool_add(spool, job, note);
	spin_lock(&spool->state_lock);
	spool->state++;
	spin_unlock(&spool->state_lock);
	mutex_unlock(&spool->lock);
	return size;
}

static long spool_ioctl(struct file *file, unsigned int command, unsigned long handle)
{
	struct spool *spool = file->private_data;
	struct job *job;
	long total;

	mutex_lock(&spool->lock);
	total = spool->state;
	list_for_each_entry(job, &spool->jobs, link)
		total += job->size;
	list_rotate_left(&spool->jobs);
	list_rotate_left(&spool->notes);
	idr_remove(&spool->handles, handle);
	mutex_unlock(&spool->lock);
	return total;
}

static __poll_t spool_poll(struct file *file, struct poll_table_struct *table)
{
	struct spool *spool = file->private_data;
	int state;

	spin_lock(&spool->state_lock);
	state = spool->state;
	spin_unlock(&spool->state_lock);
	return state && !list_empty(&spool->jobs) ? EPOLLIN : 0;
}

static int spool_flush(struct file *file, fl_owner_t owner)
{
	struct spool *spool = file->private_data;

	list_rotate_left(&spool->notes); // expect: data-race
	idr_remove(&spool->handles, 0); // related: data-race
	return 0;
}

const struct file_operations spool_fops = {
	.write = spool_write, .unlocked_ioctl = spool_ioctl, .poll = spool_poll, .flush = spool_flush,
};
