// Locks behind APIs, each left held on one path and released on all by its twin.
#include <linux/dma-resv.h>
#include <linux/fs.h>
#include <linux/mm.h>
#include <linux/seq_file.h>
#include <linux/srcu.h>
#include <linux/xarray.h>
#include <net/sock.h>

struct box {
	struct mutex mutex;
	struct semaphore semaphore;
	struct srcu_struct srcu;
	struct xarray items;
	seqlock_t seq;
	unsigned long bits;
	struct dma_resv *resv;
	struct sock *sk;
	struct inode *inode;
	struct mm_struct *mm;
};

int box_step(void);

static int leak_rcu(struct box *box)
{
	rcu_read_lock();
	if (box_step())
		return -EIO; // expect: lock-leak
	rcu_read_unlock();
	return 0;
}

static int leak_srcu(struct box *box)
{
	int index = srcu_read_lock(&box->srcu);

	if (box_step())
		return -EIO; // expect: lock-leak
	srcu_read_unlock(&box->srcu, index);
	return 0;
}

static int leak_socket(struct box *box)
{
	lock_sock(box->sk);
	if (box_step())
		return -EIO; // expect: lock-leak
	release_sock(box->sk);
	return 0;
}

static int leak_seqlock(struct box *box)
{
	write_seqlock_bh(&box->seq);
	if (box_step())
		return -EIO; // expect: lock-leak
	write_sequnlock_bh(&box->seq);
	return 0;
}

static int leak_bit(struct box *box)
{
	bit_spin_lock(0, &box->bits);
	if (box_step())
		return -EIO; // expect: lock-leak
	bit_spin_unlock(0, &box->bits);
	return 0;
}

static int leak_reservation(struct box *box)
{
	dma_resv_lock(box->resv, NULL);
	if (box_step())
		return -EIO; // expect: lock-leak
	dma_resv_unlock(box->resv);
	return 0;
}

static int leak_semaphore(struct box *box)
{
	down(&box->semaphore);
	if (box_step())
		return -EIO; // expect: lock-leak
	up(&box->semaphore);
	return 0;
}

static int leak_inode(struct box *box)
{
	inode_lock(box->inode);
	if (box_step())
		return -EIO; // expect: lock-leak
	inode_unlock(box->inode);
	return 0;
}

static int leak_mmap(struct box *box)
{
	mmap_read_lock(box->mm);
	if (box_step())
		return -EIO; // expect: lock-leak
	mmap_read_unlock(box->mm);
	return 0;
}

static int leak_xarray(struct box *box)
{
	xa_lock_irq(&box->items);
	if (box_step())
		return -EIO; // expect: lock-leak
	xa_unlock_irq(&box->items);
	return 0;
}

static int balanced(struct box *box)
{
	int index, error = 0;

	rcu_read_lock();
	error |= box_step();
	rcu_read_unlock();
	index = srcu_read_lock(&box->srcu);
	error |= box_step();
	srcu_read_unlock(&box->srcu, index);
	lock_sock(box->sk);
	error |= box_step();
	release_sock(box->sk);
	write_seqlock_bh(&box->seq);
	error |= box_step();
	write_sequnlock_bh(&box->seq);
	bit_spin_lock(0, &box->bits);
	error |= box_step();
	bit_spin_unlock(0, &box->bits);
	dma_resv_lock(box->resv, NULL);
	error |= box_step();
	dma_resv_unlock(box->resv);
	down(&box->semaphore);
	error |= box_step();
	up(&box->semaphore);
	inode_lock(box->inode);
	error |= box_step();
	inode_unlock(box->inode);
	mmap_read_lock(box->mm);
	error |= box_step();
	mmap_read_unlock(box->mm);
	xa_lock_irq(&box->items);
	error |= box_step();
	xa_unlock_irq(&box->items);
	return error;
}

static int guarded(struct box *box)
{
	guard(mutex)(&box->mutex);
	if (box_step())
		return -EIO;
	return 0;
}

static long box_ioctl(struct file *file, unsigned int command, unsigned long value)
{
	struct box *box = file->private_data;

	switch (command) {
	case 0: return leak_rcu(box);
	case 1: return leak_srcu(box);
	case 2: return leak_socket(box);
	case 3: return leak_seqlock(box);
	case 4: return leak_bit(box);
	case 5: return leak_reservation(box);
	case 6: return leak_semaphore(box);
	case 7: return leak_inode(box);
	case 8: return leak_mmap(box);
	case 9: return leak_xarray(box);
	case 10: return guarded(box);
	default: return balanced(box);
	}
}

const struct file_operations box_fops = { .unlocked_ioctl = box_ioctl };

static DEFINE_MUTEX(listing_lock);

/* The model pairs these two. */
static void *listing_start(struct seq_file *file, loff_t *position)
{
	mutex_lock(&listing_lock);
	return NULL;
}

static void listing_stop(struct seq_file *file, void *item)
{
	mutex_unlock(&listing_lock);
}

const struct seq_operations listing_ops = { .start = listing_start, .stop = listing_stop };
