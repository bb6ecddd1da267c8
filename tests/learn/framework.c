#include <linux/delay.h>
#include <linux/device.h>
#include <linux/notifier.h>
#include <linux/usb.h>
#include "widget.h"

struct gadget;

struct gadget_ops {
	void (*prepare)(struct gadget *gadget);
	void (*configure)(struct gadget *gadget);
	void (*peek)(struct gadget *gadget);
	void (*if_locked)(struct gadget *gadget);
	void (*claimed)(struct widget *widget);
	void (*released)(struct widget *widget);
	void (*walked)(struct gadget *gadget);
	void (*wait)(void);
	void (*kick)(struct gadget *gadget);
	void (*reload)(void);
	void (*recount)(void);
};

struct gadget {
	struct device dev;
	struct mutex lock;
	struct mutex *optional_lock;
	spinlock_t kick_lock;
	bool is_idle, is_stale;
	const struct gadget_ops *ops;
};

static RAW_NOTIFIER_HEAD(gadget_chain);
static DEFINE_MUTEX(chain_lock);

int gadget_register(struct gadget *gadget)
{
	gadget->ops->prepare(gadget);
	gadget->ops->configure(gadget);
	return device_add(&gadget->dev);
}
EXPORT_SYMBOL(gadget_register);

void gadget_configure(struct gadget *gadget)
{
	mutex_lock(&gadget->lock);
	gadget->ops->configure(gadget);
	gadget->ops->peek(gadget);
	mutex_unlock(&gadget->lock);
	gadget->ops->peek(gadget);
}
EXPORT_SYMBOL(gadget_configure);

void gadget_lock_if_any(struct gadget *gadget)
{
	struct mutex *lock = gadget->optional_lock;

	if (lock)
		mutex_lock(lock);
	gadget->ops->if_locked(gadget);
	if (lock)
		mutex_unlock(lock);
}
EXPORT_SYMBOL(gadget_lock_if_any);

void gadget_claim(struct gadget *gadget, struct widget *widget)
{
	if (widget_claim(widget))
		return;
	gadget->ops->claimed(widget);
	widget_release(widget);
	gadget->ops->released(widget);
}
EXPORT_SYMBOL(gadget_claim);

int gadget_subscribe(struct notifier_block *block)
{
	return raw_notifier_chain_register(&gadget_chain, block);
}
EXPORT_SYMBOL(gadget_subscribe);

void gadget_announce(void)
{
	mutex_lock(&chain_lock);
	raw_notifier_call_chain(&gadget_chain, 0, NULL);
	mutex_unlock(&chain_lock);
}
EXPORT_SYMBOL(gadget_announce);

const struct gadget_ops waiting_ops = { .wait = helper_wait, .reload = helper_wait };

void gadget_wait(struct gadget *gadget)
{
	gadget->ops->wait();
}
EXPORT_SYMBOL(gadget_wait);

static DEFINE_MUTEX(tree_lock);
static struct task_struct *tree_owner;
static int tree_depth;

static void lock_tree(void)
{
	if (!mutex_trylock(&tree_lock)) {
		if (tree_owner == current) {
			tree_depth++;
			return;
		}
		mutex_lock(&tree_lock);
	}
	tree_owner = current;
	tree_depth = 1;
}

static void unlock_tree(void)
{
	if (--tree_depth)
		return;
	tree_owner = NULL;
	mutex_unlock(&tree_lock);
}

static void walk_tree(void)
{
	lockdep_assert_held(&tree_lock);
}

static void lock_and_walk(void)
{
	lock_tree();
	walk_tree();
	unlock_tree();
}

/* The assertion below it is not about its callers. */
void gadget_walk(struct gadget *gadget)
{
	lock_and_walk();
	gadget->ops->walked(gadget);
}
EXPORT_SYMBOL(gadget_walk);

/* Only the shipped summaries know this callee. */
int gadget_send(struct usb_device *device)
{
	return usb_bulk_msg(device, 0, NULL, 0, NULL, 0);
}
EXPORT_SYMBOL(gadget_send);

static void reload_if_stale(struct gadget *gadget)
{
	if (gadget->is_stale) {
		gadget->ops->reload();
		gadget->ops->recount();
		msleep(1);
	}
}

/* Its atomic caller comes to the first branch, but hardly to the second. */
static void wake(struct gadget *gadget)
{
	if (gadget->is_idle) {
		gadget->ops->kick(gadget);
		reload_if_stale(gadget);
	}
}

void gadget_wake(struct gadget *gadget)
{
	might_sleep();
	wake(gadget);
	spin_lock(&gadget->kick_lock);
	wake(gadget);
	spin_unlock(&gadget->kick_lock);
}
EXPORT_SYMBOL(gadget_wake);

DEFINE_MUTEX(first_lock);
DEFINE_MUTEX(after_chain_lock);
DEFINE_MUTEX(after_gadget_lock);

void gadget_nest(struct gadget *one, struct gadget *other)
{
	scoped_guard(mutex, &first_lock) {
		guard(mutex)(&chain_lock);
	}
	scoped_guard(mutex, &chain_lock) {
		guard(mutex)(&after_chain_lock);
	}
	scoped_guard(mutex, &first_lock) {
		guard(mutex)(&one->lock);
	}
	scoped_guard(mutex, &other->lock) {
		guard(mutex)(&after_gadget_lock);
	}
}
EXPORT_SYMBOL(gadget_nest);
