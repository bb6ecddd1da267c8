// Releasing what is not held: after a failed attempt, twice, or before it was taken.
#include <linux/fs.h>
#include <linux/rtnetlink.h>
#include <net/sock.h>

struct link { struct mutex mutex; struct semaphore semaphore; spinlock_t lock; refcount_t users; struct sock *sk; };

int link_step(void);

static int interrupted(struct link *link)
{
	int error = mutex_lock_interruptible(&link->mutex);

	if (error)
		goto out;
	error = link_step();
out:
	mutex_unlock(&link->mutex); // expect: bad-unlock
	return error;
}

static int falls_through(struct link *link)
{
	struct sock *sk = link->sk;

	lock_sock(sk);
	if (link_step())
		release_sock(sk);
	release_sock(sk); // expect: bad-unlock
	return 0;
}

static int jumps_too_early(void)
{
	int error = link_step();

	if (error)
		goto out;
	rtnl_lock();
	error = link_step();
out:
	rtnl_unlock(); // expect: bad-unlock
	return error;
}

static int checks_every_result(struct link *link)
{
	unsigned long flags;

	if (mutex_lock_killable(&link->mutex))
		return -EINTR;
	mutex_unlock(&link->mutex);
	if (rtnl_trylock())
		rtnl_unlock();
	if (!down_trylock(&link->semaphore))
		up(&link->semaphore);
	if (spin_trylock_irqsave(&link->lock, flags))
		spin_unlock_irqrestore(&link->lock, flags);
	if (refcount_dec_and_lock(&link->users, &link->lock))
		spin_unlock(&link->lock);
	return 0;
}

static long link_ioctl(struct file *file, unsigned int command, unsigned long value)
{
	struct link *link = file->private_data;

	switch (command) {
	case 0: return interrupted(link);
	case 1: return falls_through(link);
	case 2: return jumps_too_early();
	default: return checks_every_result(link);
	}
}

const struct file_operations link_fops = { .unlocked_ioctl = link_ioctl };
