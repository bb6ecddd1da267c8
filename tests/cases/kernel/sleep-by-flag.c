// A flag of the module's decides whether these may sleep.
#include <linux/delay.h>
#include <linux/gpio/driver.h>
#include <linux/pm_runtime.h>
#include <linux/pwm.h>
#include <linux/workqueue.h>

static int latch_get(struct gpio_chip *chip, unsigned int line)
{
	msleep(1); // expect: sleep-in-atomic
	return 0;
}
const struct gpio_chip latch_chip = { .get = latch_get };

static int latch_apply(struct pwm_chip *chip, struct pwm_device *pwm, const struct pwm_state *state)
{
	msleep(1);
	return 0;
}
const struct pwm_ops latch_pwm = { .apply = latch_apply };

void latch_prepare(struct device *dev, struct work_struct *work)
{
	pm_runtime_irq_safe(dev);
	queue_work(system_bh_wq, work);
}

void latch_wake(struct device *dev, spinlock_t *lock, struct work_struct *work)
{
	spin_lock(lock);
	pm_runtime_get_sync(dev);
	cancel_work_sync(work);
	spin_unlock(lock);
}
