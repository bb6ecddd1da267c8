#include <linux/delay.h>
#include <linux/fs.h>
#include <linux/module.h>
#include <linux/timer.h>
#include <linux/workqueue.h>

struct oven { spinlock_t lock; struct mutex door; struct timer_list timer; struct work_struct work; int heat; };

static void oven_tick(struct timer_list *timer)
{
    struct oven *oven = container_of(timer, struct oven, timer);

    spin_lock(&oven->lock);
    oven->heat--;
    spin_unlock(&oven->lock);
}

static void oven_clean(struct work_struct *work)
{
    struct oven *oven = container_of(work, struct oven, work);

    mutex_lock(&oven->door);
    oven->heat += 10;
    mutex_unlock(&oven->door);
}

static int oven_open(struct inode *inode, struct file *file)
{
    struct oven *oven = inode->i_private;

    timer_setup(&oven->timer, oven_tick, 0);
    INIT_WORK(&oven->work, oven_clean);
    return 0;
}

static long oven_ioctl(struct file *file, unsigned command, unsigned long value)
{
    struct oven *oven = file->private_data;

    spin_lock(&oven->lock);
    oven->heat++;
    msleep(1);
    spin_unlock(&oven->lock);
    mutex_lock(&oven->door);
    cancel_work_sync(&oven->work);
    mutex_unlock(&oven->door);
    return 0;
}

const struct file_operations oven_operations = { .open = oven_open, .unlocked_ioctl = oven_ioctl };
