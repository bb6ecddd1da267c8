// An inner `_irq` pair turns interrupts on for the outer lock too.
#include <linux/spinlock.h>

struct well { spinlock_t lid, rope; };

void well_wrong(struct well *w)
{
	unsigned long flags;

	spin_lock_irqsave(&w->lid, flags);
	spin_lock_irq(&w->rope);
	spin_unlock_irq(&w->rope); // expect: irq-unsafe
	spin_unlock_irqrestore(&w->lid, flags);
}

void well_right(struct well *w)
{
	spin_lock_irq(&w->lid);
	spin_lock(&w->rope);
	spin_unlock(&w->lid);
	spin_unlock_irq(&w->rope);
}
