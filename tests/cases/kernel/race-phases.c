// Probe is alone until it registers something, and remove once it has cancelled it.
#include <linux/interrupt.h>
#include <linux/platform_device.h>

struct meter {
	spinlock_t lock;
	int irq;
	int set_early, set_late, cleared_early, cleared_late;
};

static void meter_step(struct meter *meter, int step)
{
	meter->set_early += step;
	meter->set_late += step;
	meter->cleared_early += step;
	meter->cleared_late += step;
}

static irqreturn_t meter_interrupt(int irq, void *data)
{
	struct meter *meter = data;

	spin_lock(&meter->lock);
	meter_step(meter, 1);
	spin_unlock(&meter->lock);
	return IRQ_WAKE_THREAD;
}

static irqreturn_t meter_thread(int irq, void *data)
{
	struct meter *meter = data;

	spin_lock_irq(&meter->lock);
	meter->set_early--;
	meter->set_late--;
	meter->cleared_early--;
	meter->cleared_late--;
	spin_unlock_irq(&meter->lock);
	return IRQ_HANDLED;
}

static int meter_probe(struct platform_device *pdev)
{
	struct meter *meter = devm_kzalloc(&pdev->dev, sizeof(*meter), GFP_KERNEL);
	int error;

	if (!meter)
		return -ENOMEM;
	spin_lock_init(&meter->lock);
	platform_set_drvdata(pdev, meter);
	meter->irq = platform_get_irq(pdev, 0);
	meter->set_early = 1;
	error = request_threaded_irq(meter->irq, meter_interrupt, meter_thread, 0, "meter", meter);
	if (error)
		return error;
	meter->set_late = 1; // expect: data-race
	return 0;
}

static void meter_remove(struct platform_device *pdev)
{
	struct meter *meter = platform_get_drvdata(pdev);

	meter->cleared_early = 0; // expect: data-race
	free_irq(meter->irq, meter);
	meter->cleared_late = 0;
}

struct platform_driver meter_driver = { .probe = meter_probe, .remove = meter_remove };
