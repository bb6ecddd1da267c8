// Waiting for work, a timer, an interrupt or a thread while holding a lock that it takes.
#include <linux/fs.h>
#include <linux/interrupt.h>
#include <linux/kthread.h>
#include <linux/workqueue.h>

struct radio {
	struct mutex work_lock, irq_lock, thread_lock;
	spinlock_t timer_lock;
	struct delayed_work scan;
	struct work_struct blink;
	struct timer_list timer;
	struct task_struct *thread;
};

static void radio_scan(struct work_struct *work)
{
	struct radio *radio = container_of(work, struct radio, scan.work);

	mutex_lock(&radio->work_lock);
	mutex_unlock(&radio->work_lock);
}

static void radio_blink(struct work_struct *work)
{
	pr_info("blink\n");
}

static void radio_timeout(struct timer_list *timer)
{
	struct radio *radio = from_timer(radio, timer, timer);

	spin_lock(&radio->timer_lock);
	spin_unlock(&radio->timer_lock);
}

static irqreturn_t radio_interrupt_thread(int irq, void *data)
{
	struct radio *radio = data;

	mutex_lock(&radio->irq_lock);
	mutex_unlock(&radio->irq_lock);
	return IRQ_HANDLED;
}

static int radio_thread(void *data)
{
	struct radio *radio = data;

	while (!kthread_should_stop()) {
		mutex_lock(&radio->thread_lock);
		mutex_unlock(&radio->thread_lock);
	}
	return 0;
}

static int radio_open(struct inode *inode, struct file *file)
{
	struct radio *radio = inode->i_private;

	INIT_DELAYED_WORK(&radio->scan, radio_scan);
	INIT_WORK(&radio->blink, radio_blink);
	timer_setup(&radio->timer, radio_timeout, 0);
	WRITE_ONCE(radio->thread, kthread_run(radio_thread, radio, "radio"));
	return request_threaded_irq(1, NULL, radio_interrupt_thread, IRQF_ONESHOT, "radio", radio);
}

static void stop_inside(struct radio *radio)
{
	mutex_lock(&radio->work_lock);
	cancel_delayed_work_sync(&radio->scan); // expect: wait-deadlock
	mutex_unlock(&radio->work_lock);
	spin_lock_bh(&radio->timer_lock);
	del_timer_sync(&radio->timer); // expect: wait-deadlock
	spin_unlock_bh(&radio->timer_lock);
	mutex_lock(&radio->irq_lock);
	free_irq(1, radio); // expect: wait-deadlock
	mutex_unlock(&radio->irq_lock);
	mutex_lock(&radio->thread_lock);
	kthread_stop(READ_ONCE(radio->thread)); // expect: wait-deadlock
	mutex_unlock(&radio->thread_lock);
}

static void stop_outside(struct radio *radio)
{
	mutex_lock(&radio->work_lock);
	cancel_delayed_work(&radio->scan);
	flush_work(&radio->blink);
	mutex_unlock(&radio->work_lock);
	spin_lock_bh(&radio->timer_lock);
	del_timer(&radio->timer);
	spin_unlock_bh(&radio->timer_lock);
	cancel_delayed_work_sync(&radio->scan);
	del_timer_sync(&radio->timer);
	free_irq(1, radio);
	kthread_stop(READ_ONCE(radio->thread));
}

static long radio_ioctl(struct file *file, unsigned int command, unsigned long value)
{
	if (command)
		stop_inside(file->private_data);
	else
		stop_outside(file->private_data);
	return 0;
}

const struct file_operations radio_fops = { .open = radio_open, .unlocked_ioctl = radio_ioctl };
