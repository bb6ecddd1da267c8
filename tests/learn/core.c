#include <linux/interrupt.h>
#include <linux/slab.h>
#include "widget.h"

DEFINE_MUTEX(widget_list_lock);

static int start_locked(struct widget *widget)
{
	return widget->ops->start(widget);
}

int widget_start(struct widget *widget)
{
	int error;

	mutex_lock(&widget->lock);
	error = start_locked(widget);
	if (error)
		widget->ops->stop(widget);
	widget->ops->show(widget);
	mutex_unlock(&widget->lock);
	widget->ops->show(widget);
	return error;
}
EXPORT_SYMBOL(widget_start);

static irqreturn_t widget_interrupt(int irq, void *data)
{
	struct widget *widget = data;

	spin_lock(&widget->event_lock);
	widget->ops->poke(widget);
	spin_unlock(&widget->event_lock);
	widget->notify(widget);
	return IRQ_HANDLED;
}

int widget_add(struct widget *widget, int irq)
{
	mutex_lock(&widget_list_lock);
	mutex_lock(&widget->bus_lock);
	mutex_unlock(&widget->bus_lock);
	mutex_unlock(&widget_list_lock);
	mutex_lock(&widget->bus_lock);
	widget->ops->attach(widget);
	mutex_unlock(&widget->bus_lock);
	return request_irq(irq, widget_interrupt, 0, "widget", widget);
}
EXPORT_SYMBOL(widget_add);

void widget_settle(struct widget *widget)
{
	if (!widget)
		return;
	helper_wait();
}
EXPORT_SYMBOL(widget_settle);

void widget_settle_if_slow(struct widget *widget)
{
	if (widget->is_slow)
		helper_wait();
}
EXPORT_SYMBOL(widget_settle_if_slow);

static void *zeroed(gfp_t flags)
{
	return kmalloc(64, flags | __GFP_ZERO);
}

void *widget_buffer(gfp_t flags)
{
	return zeroed(flags | __GFP_NOWARN);
}
EXPORT_SYMBOL(widget_buffer);

void widget_on_event(struct widget *widget, void (*notify)(struct widget *))
{
	widget->notify = notify;
}
EXPORT_SYMBOL(widget_on_event);

void widget_visit(struct widget *widget, void (*visit)(struct widget *))
{
	visit(widget);
}
EXPORT_SYMBOL(widget_visit);

int widget_claim(struct widget *widget)
{
	if (mutex_lock_interruptible(&widget->lock))
		return -EINTR;
	return 0;
}
EXPORT_SYMBOL(widget_claim);

void widget_release(struct widget *widget)
{
	mutex_unlock(&widget->lock);
}
EXPORT_SYMBOL(widget_release);
