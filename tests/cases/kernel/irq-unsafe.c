// A lock that an interrupt takes must be taken with that interrupt masked.
#include <linux/fs.h>
#include <linux/interrupt.h>
#include <linux/timer.h>

struct card {
	struct timer_list timer;
	spinlock_t hard_open, hard_bh_only, hard_in_timer, hard_masked;
	spinlock_t soft_open, soft_masked;
	spinlock_t process_only;
};

#define TOUCH(lock) do { spin_lock(lock); spin_unlock(lock); } while (0)

static irqreturn_t card_interrupt(int irq, void *data)
{
	struct card *card = data;

	TOUCH(&card->hard_open);
	TOUCH(&card->hard_bh_only);
	TOUCH(&card->hard_in_timer);
	TOUCH(&card->hard_masked);
	return IRQ_HANDLED;
}

static void card_timeout(struct timer_list *timer)
{
	struct card *card = from_timer(card, timer, timer);

	TOUCH(&card->soft_open);
	TOUCH(&card->soft_masked);
	TOUCH(&card->hard_in_timer); // expect: irq-unsafe
}

static void unmasked(struct card *card)
{
	TOUCH(&card->hard_open); // expect: irq-unsafe
	TOUCH(&card->soft_open); // expect: irq-unsafe
	spin_lock_bh(&card->hard_bh_only); // expect: irq-unsafe
	spin_unlock_bh(&card->hard_bh_only);
	TOUCH(&card->process_only);
}

static void masked(struct card *card)
{
	unsigned long flags;

	spin_lock_irqsave(&card->hard_masked, flags);
	TOUCH(&card->soft_masked);
	spin_unlock_irqrestore(&card->hard_masked, flags);
	local_irq_disable();
	TOUCH(&card->hard_masked);
	local_irq_enable();
	spin_lock_bh(&card->soft_masked);
	spin_unlock_bh(&card->soft_masked);
}

static int card_open(struct inode *inode, struct file *file)
{
	struct card *card = inode->i_private;

	unmasked(card);
	masked(card);
	timer_setup(&card->timer, card_timeout, 0);
	return request_irq(1, card_interrupt, 0, "card", card);
}

const struct file_operations card_fops = { .open = card_open };
