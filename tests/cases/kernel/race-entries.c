// Which callbacks run at once: interrupts, timers, work, sysfs and exported functions.
#include <linux/device.h>
#include <linux/interrupt.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/timer.h>
#include <linux/workqueue.h>

struct pump {
	spinlock_t lock;
	struct timer_list timer;
	struct work_struct work;
	int credit;  /* always under the lock */
	int level;   /* the timer forgets the lock */
	int target;  /* the sysfs store forgets it */
	int mode;    /* the exported function forgets it */
	int runs;    /* only the work item has it, and that never runs twice at once */
	int limit;   /* written before anything is registered */
};

static irqreturn_t pump_interrupt(int irq, void *data)
{
	struct pump *pump = data;

	spin_lock(&pump->lock);
	if (pump->level < pump->limit && pump->level < pump->target && pump->mode) {
		pump->credit++;
		pump->level++;
		pump->target--;
		pump->mode--;
	}
	spin_unlock(&pump->lock);
	schedule_work(&pump->work);
	return IRQ_HANDLED;
}

static void pump_work(struct work_struct *work)
{
	struct pump *pump = container_of(work, struct pump, work);

	pump->runs++;
	spin_lock_irq(&pump->lock);
	pump->credit--;
	pump->level += pump->runs;
	pump->target += pump->limit;
	pump->mode++;
	spin_unlock_irq(&pump->lock);
}

static void pump_timeout(struct timer_list *timer)
{
	struct pump *pump = from_timer(pump, timer, timer);
	unsigned long flags;

	spin_lock_irqsave(&pump->lock, flags);
	pump->credit = 0;
	spin_unlock_irqrestore(&pump->lock, flags);
	pump->level = 0; // expect: data-race
}

static ssize_t target_store(struct device *dev, struct device_attribute *attr, const char *text, size_t count)
{
	struct pump *pump = dev_get_drvdata(dev);

	pump->target = count; // expect: data-race
	return count;
}
static DEVICE_ATTR_WO(target);

// Its callers are not known, and may hold the lock: this is low.
void pump_set_mode(struct pump *pump, int mode);
void pump_set_mode(struct pump *pump, int mode)
{
	pump->mode = mode;
}
EXPORT_SYMBOL_GPL(pump_set_mode);

static int pump_probe(struct platform_device *pdev)
{
	struct pump *pump = devm_kzalloc(&pdev->dev, sizeof(*pump), GFP_KERNEL);
	int error;

	if (!pump)
		return -ENOMEM;
	spin_lock_init(&pump->lock);
	pump->limit = 8;
	pump->credit = 1;
	INIT_WORK(&pump->work, pump_work);
	timer_setup(&pump->timer, pump_timeout, 0);
	platform_set_drvdata(pdev, pump);
	error = devm_request_irq(&pdev->dev, platform_get_irq(pdev, 0), pump_interrupt, 0, "pump", pump);
	if (error)
		return error;
	mod_timer(&pump->timer, jiffies + HZ);
	return device_create_file(&pdev->dev, &dev_attr_target);
}

static struct platform_driver pump_driver = { .probe = pump_probe, .driver.name = "pump" };
module_platform_driver(pump_driver);
