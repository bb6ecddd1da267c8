// Accesses that are meant to be lockless, beside one that is not.
#include <linux/fs.h>
#include <linux/percpu.h>
#include <linux/rcupdate.h>
#include <linux/seqlock.h>

struct limits { int most; };

struct gauge {
	spinlock_t lock;
	seqlock_t seq;
	int once, tolerated, plain, stamp;
	unsigned long atomic_bits, plain_bits;
	atomic_t count;
	struct limits __rcu *limits;
};

static DEFINE_PER_CPU(int, calls);

static long gauge_ioctl(struct file *file, unsigned int command, unsigned long value)
{
	struct gauge *gauge = file->private_data;

	spin_lock(&gauge->lock);
	WRITE_ONCE(gauge->once, gauge->once + 1);
	if (gauge->plain < command)
		gauge->plain++;
	gauge->tolerated++;
	set_bit(0, &gauge->atomic_bits);
	__set_bit(0, &gauge->plain_bits);
	__change_bit(1, &gauge->plain_bits);
	atomic_inc(&gauge->count);
	this_cpu_inc(calls);
	RCU_INIT_POINTER(gauge->limits, NULL);
	spin_unlock(&gauge->lock);

	write_seqlock(&gauge->seq);
	gauge->stamp++;
	write_sequnlock(&gauge->seq);
	return 0;
}

static int gauge_fsync(struct file *file, loff_t start, loff_t end, int datasync)
{
	struct gauge *gauge = file->private_data;

	spin_lock(&gauge->lock);
	gauge->plain--;
	__set_bit(2, &gauge->plain_bits);
	spin_unlock(&gauge->lock);
	return 0;
}

static ssize_t marked_read(struct file *file, char __user *buffer, size_t size, loff_t *offset)
{
	struct gauge *gauge = file->private_data;
	int sum = READ_ONCE(gauge->once) + data_race(gauge->tolerated) + atomic_read(&gauge->count);
	struct limits *limits;
	unsigned int sequence;

	clear_bit(0, &gauge->atomic_bits);
	this_cpu_inc(calls);
	rcu_read_lock();
	limits = rcu_dereference(gauge->limits);
	if (limits)
		sum += limits->most;
	rcu_read_unlock();
	do {
		sequence = read_seqbegin(&gauge->seq);
		sum += gauge->stamp;
	} while (read_seqretry(&gauge->seq, sequence));
	return sum;
}

static ssize_t plain_write(struct file *file, const char __user *buffer, size_t size, loff_t *offset)
{
	struct gauge *gauge = file->private_data;

	gauge->plain = size; // expect: data-race
	__clear_bit(0, &gauge->plain_bits); // related: data-race
	return size;
}

const struct file_operations gauge_fops = {
	.unlocked_ioctl = gauge_ioctl, .fsync = gauge_fsync, .read = marked_read, .write = plain_write,
};
