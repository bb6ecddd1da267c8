// What a caller knows rules paths of its callees out.
#include <linux/delay.h>
#include <linux/dma-mapping.h>
#include <linux/interrupt.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/usb.h>
#include <linux/vmalloc.h>

struct pump {
	spinlock_t lock, *lent;
	struct mutex setup;
	bool polled;
	int level;
	struct device *device;
	struct usb_device *usb;
	void *buffer;
	dma_addr_t bus;
};

static void await_polled(struct pump *pump)
{
	if (pump->polled)
		udelay(1);
	else
		msleep(1);
}

static void await_either(struct pump *pump)
{
	if (pump->polled)
		udelay(1);
	else
		msleep(1); // expect: sleep-in-atomic medium
}

void pump_flag_set(struct pump *pump);
void pump_flag_set(struct pump *pump)
{
	spin_lock(&pump->lock);
	pump->polled = true;
	await_polled(pump);
	spin_unlock(&pump->lock);
}

void pump_flag_cleared(struct pump *pump);
void pump_flag_cleared(struct pump *pump)
{
	spin_lock(&pump->lock);
	pump->polled = false;
	await_either(pump);
	spin_unlock(&pump->lock);
}

static void measure(struct pump *pump, int *result)
{
	if (result) {
		*result = 1;
		return;
	}
	mutex_lock(&pump->setup);
	mutex_unlock(&pump->setup);
}

int pump_local_is_not_null(struct pump *pump);
int pump_local_is_not_null(struct pump *pump)
{
	int result;

	mutex_lock(&pump->setup);
	measure(pump, &result);
	mutex_unlock(&pump->setup);
	return result;
}

static void yield_lent(struct pump *pump)
{
	spin_unlock(pump->lent);
	msleep(1);
	spin_lock(pump->lent);
}

void pump_lends_lock(struct pump *pump);
void pump_lends_lock(struct pump *pump)
{
	spin_lock(&pump->lock);
	yield_lent(pump);
	spin_unlock(&pump->lock);
}

void pump_frees(struct pump *pump);
void pump_frees(struct pump *pump)
{
	spin_lock_bh(&pump->lock);
	dma_free_coherent(pump->device, 64, pump->buffer, pump->bus);
	vfree(pump->buffer);
	spin_unlock_bh(&pump->lock);

	spin_lock_irq(&pump->lock);
	usb_free_coherent(pump->usb, 64, pump->buffer, pump->bus);
	usb_free_coherent(pump->usb, 8192, pump->buffer, pump->bus); // expect: sleep-in-atomic high
	dma_free_coherent(pump->device, 64, pump->buffer, pump->bus); // expect: sleep-in-atomic high
	spin_unlock_irq(&pump->lock);
}

static void refill(struct pump *pump, gfp_t flags)
{
	pump->buffer = kmalloc(64, flags);
}

gfp_t pump_flags(struct pump *pump);
void pump_computes_flags(struct pump *pump);
void pump_computes_flags(struct pump *pump)
{
	spin_lock(&pump->lock);
	refill(pump, pump_flags(pump));
	spin_unlock(&pump->lock);
}
