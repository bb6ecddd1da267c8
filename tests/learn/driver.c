#include <linux/delay.h>
#include <linux/workqueue.h>
#include "widget.h"

static DEFINE_SPINLOCK(state_lock);
static DEFINE_MUTEX(config_lock);

/* The core holds the widget's lock, so this is no race with the work below. */
static int start(struct widget *widget)
{
	widget->count = 0;
	return 0;
}

static void stop(struct widget *widget)
{
	mutex_lock(&widget->lock); // expect: double-lock
	mutex_unlock(&widget->lock);
}

static void poke(struct widget *widget)
{
	msleep(1); // expect: sleep-in-atomic
}

/* One of its callers holds no lock, so nothing is assumed. */
static void show(struct widget *widget)
{
	msleep(1);
}

/* The core takes the two the other way round. */
static void attach(struct widget *widget)
{
	mutex_lock(&widget_list_lock); // expect: lock-order
	mutex_unlock(&widget_list_lock);
}

static int start_slowly(struct widget *widget)
{
	spin_lock(&state_lock);
	widget_settle(widget); // expect: sleep-in-atomic
	spin_unlock(&state_lock);
	return 0;
}

const struct widget_ops ops = { .start = start, .stop = stop, .poke = poke, .show = show, .attach = attach };
const struct widget_ops slow_ops = { .start = start_slowly };

static void notified(struct widget *widget)
{
	usleep_range(1, 2); // expect: sleep-in-atomic
}

static void visited(struct widget *widget)
{
	mutex_lock(&config_lock); // expect: double-lock
	mutex_unlock(&config_lock);
}

void configure(struct widget *widget)
{
	widget_on_event(widget, notified);
	mutex_lock(&config_lock);
	widget_visit(widget, visited);
	mutex_unlock(&config_lock);
}

void allocate(struct widget *widget)
{
	spin_lock(&state_lock);
	widget_settle_if_slow(widget);
	widget_buffer(GFP_ATOMIC);
	widget_buffer(GFP_KERNEL); // expect: sleep-in-atomic
	spin_unlock(&state_lock);
}

void restart(struct widget *widget)
{
	if (widget_claim(widget))
		return;
	widget_start(widget); // expect: double-lock
	widget_release(widget);
}

static struct widget *the_widget;

static void count(struct work_struct *work)
{
	struct widget *widget = READ_ONCE(the_widget);

	mutex_lock(&widget->lock);
	widget->count++;
	mutex_unlock(&widget->lock);
	spin_lock(&widget->event_lock); // expect: irq-unsafe
	spin_unlock(&widget->event_lock);
}

DECLARE_WORK(count_work, count);
