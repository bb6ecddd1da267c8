// Sleeping under a spinlock, in an RCU read section, or with interrupts or preemption off.
#include <linux/delay.h>
#include <linux/fs.h>
#include <linux/local_lock.h>
#include <linux/slab.h>
#include <linux/srcu.h>
#include <linux/uaccess.h>
#include <net/sock.h>

struct pool { spinlock_t lock; struct mutex mutex; struct srcu_struct srcu; wait_queue_head_t queue; struct sock *sk; };

static DEFINE_PER_CPU(local_lock_t, cpu_lock);

static void *grab(gfp_t flags)
{
	return kzalloc(64, flags); // expect: sleep-in-atomic
}

static void *grab_as_told(gfp_t flags)
{
	return kzalloc(64, flags);
}

static void declared_to_sleep(void)
{
	might_sleep(); // expect: sleep-in-atomic
}

static void under_spinlock(struct pool *pool, void __user *to, int value)
{
	spin_lock(&pool->lock);
	kfree(grab(GFP_KERNEL));
	kfree(grab_as_told(GFP_ATOMIC));
	declared_to_sleep();
	if (copy_to_user(to, &value, sizeof(value))) // expect: sleep-in-atomic
		udelay(1);
	cond_resched_lock(&pool->lock);
	spin_unlock(&pool->lock);
	kfree(grab_as_told(GFP_KERNEL));
}

static void in_read_sections(struct pool *pool)
{
	int index;

	rcu_read_lock();
	mutex_lock(&pool->mutex); // expect: sleep-in-atomic
	mutex_unlock(&pool->mutex);
	rcu_read_unlock();

	index = srcu_read_lock(&pool->srcu);
	mutex_lock(&pool->mutex);
	mutex_unlock(&pool->mutex);
	srcu_read_unlock(&pool->srcu, index);
}

static void in_cpu_states(void)
{
	unsigned long flags;

	local_irq_save(flags);
	msleep(1); // expect: sleep-in-atomic
	local_irq_restore(flags);
	preempt_disable();
	usleep_range(10, 20); // expect: sleep-in-atomic
	preempt_enable();
	local_lock(&cpu_lock);
	schedule(); // expect: sleep-in-atomic
	local_unlock(&cpu_lock);
	msleep(1);
}

static void under_socket_locks(struct sock *sk)
{
	bool slow = lock_sock_fast(sk);

	msleep(1); // expect: sleep-in-atomic
	unlock_sock_fast(sk, slow);
	lock_sock(sk);
	msleep(1);
	release_sock(sk);
}

bool pool_is_ready(void);

/* The macro drops the lock around its sleep. */
static void waits_properly(struct pool *pool)
{
	spin_lock_irq(&pool->lock);
	wait_event_lock_irq(pool->queue, pool_is_ready(), pool->lock);
	spin_unlock_irq(&pool->lock);
}

static long pool_ioctl(struct file *file, unsigned int command, unsigned long value)
{
	struct pool *pool = file->private_data;

	under_spinlock(pool, (void __user *)value, command);
	in_read_sections(pool);
	in_cpu_states();
	under_socket_locks(pool->sk);
	waits_properly(pool);
	return 0;
}

const struct file_operations pool_fops = { .unlocked_ioctl = pool_ioctl };

// Enabling interrupts undoes any number of disablings; restoring undoes one.
void idle_twice(void);
void idle_twice(void)
{
	unsigned long flags;

	local_irq_disable();
	local_irq_disable();
	local_irq_enable();
	msleep(1);
	local_irq_disable();
	local_irq_save(flags);
	local_irq_restore(flags);
	msleep(1); // expect: sleep-in-atomic
	local_irq_enable();
}

// Code that asks for its context is taken to act on the answer.
static void *allocate_anywhere(void)
{
	return kmalloc(64, in_interrupt() ? GFP_ATOMIC : GFP_KERNEL);
}

static void pause_anywhere(void)
{
	if (!in_atomic() && !irqs_disabled())
		msleep(1);
}

static void pause_after_warning(void)
{
	WARN_ON(in_interrupt());
	msleep(1); // expect: sleep-in-atomic
}

void *anywhere(void);
void *anywhere(void)
{
	void *memory;

	local_bh_disable();
	memory = allocate_anywhere();
	pause_anywhere();
	pause_after_warning();
	local_bh_enable();
	return memory;
}
