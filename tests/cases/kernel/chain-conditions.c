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
		msleep(1); // expect: sleep-in-atomic high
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

// The holder and its callee test one mode, through different pointers.
struct bank { bool slow; spinlock_t lock; };

static void bank_write(struct bank *bank)
{
	if (bank->slow)
		msleep(1);
}

static void bank_read(struct bank *bank)
{
	if (bank->slow)
		msleep(1); // expect: sleep-in-atomic medium
}

void bank_use(struct bank *bank, struct bank *twin);
void bank_use(struct bank *bank, struct bank *twin)
{
	if (bank->slow)
		return;
	spin_lock(&bank->lock);
	bank_write(twin);
	spin_unlock(&bank->lock);
}

void bank_peek(struct bank *bank, struct bank *twin);
void bank_peek(struct bank *bank, struct bank *twin)
{
	spin_lock(&bank->lock);
	bank_read(twin);
	spin_unlock(&bank->lock);
}

// The holder's own struct leaves a field zero.
struct order { int size, thorough; };

static void obey(struct order *order)
{
	if (order->thorough)
		msleep(order->size);
}

void bank_order(struct bank *bank);
void bank_order(struct bank *bank)
{
	struct order order = { .size = 1 };

	spin_lock(&bank->lock);
	obey(&order);
	spin_unlock(&bank->lock);
}

// Which table an object has is not known.
struct bank_ops { void (*close)(struct bank *bank); };

static void close_slowly(struct bank *bank) { msleep(1); }
static void close_quickly(struct bank *bank) { }
const struct bank_ops slow_ops = { .close = close_slowly }, quick_ops = { .close = close_quickly };

void bank_close(struct bank *bank, struct bank_ops *ops);
void bank_close(struct bank *bank, struct bank_ops *ops)
{
	spin_lock(&bank->lock);
	ops->close(bank);
	spin_unlock(&bank->lock);
}

// The handler is installed only in the mode in which it does not sleep.
static irqreturn_t on_fast_bank(int irq, void *data)
{
	bank_write(data);
	return IRQ_HANDLED;
}

int bank_install(struct bank *bank);
int bank_install(struct bank *bank)
{
	return bank->slow ? 0 : request_irq(1, on_fast_bank, 0, "bank", bank);
}
