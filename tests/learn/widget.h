#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/spinlock.h>

struct widget;

struct widget_ops {
	int (*start)(struct widget *widget);
	void (*stop)(struct widget *widget);
	void (*poke)(struct widget *widget);
	void (*show)(struct widget *widget);
	void (*attach)(struct widget *widget);
};

struct widget {
	struct mutex lock;
	struct mutex bus_lock;
	spinlock_t event_lock;
	const struct widget_ops *ops;
	void (*notify)(struct widget *widget);
	bool is_slow;
	int count;
};

extern struct mutex widget_list_lock;

int widget_start(struct widget *widget);
void widget_settle(struct widget *widget);
void widget_settle_if_slow(struct widget *widget);
void *widget_buffer(gfp_t flags);
void widget_on_event(struct widget *widget, void (*notify)(struct widget *));
void widget_visit(struct widget *widget, void (*visit)(struct widget *));
int widget_claim(struct widget *widget);
void widget_release(struct widget *widget);
void helper_wait(void);
