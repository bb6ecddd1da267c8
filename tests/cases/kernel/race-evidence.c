// Assertions and annotations say which lock a function's callers hold.
#include <linux/fs.h>
#include <linux/module.h>

struct ledger {
	spinlock_t lock;
	int asserted, annotated, bare;
	void *page;
};

void ledger_asserted(struct ledger *ledger);
void ledger_asserted(struct ledger *ledger)
{
	lockdep_assert_held(&ledger->lock);
	ledger->asserted = 0;
}
EXPORT_SYMBOL(ledger_asserted);

void ledger_annotated(struct ledger *ledger);
void ledger_annotated(struct ledger *ledger) __must_hold(&ledger->lock)
{
	ledger->annotated = 0;
}
EXPORT_SYMBOL(ledger_annotated);

static long ledger_ioctl(struct file *file, unsigned int command, unsigned long value)
{
	struct ledger *ledger = file->private_data;

	spin_lock(&ledger->lock);
	if (ledger->asserted < command && ledger->annotated < command && ledger->bare < command) {
		ledger->asserted++;
		ledger->annotated++;
		ledger->bare++;
	}
	ledger->page = ledger->page ? NULL : ledger;
	spin_unlock(&ledger->lock);
	return 0;
}

static int ledger_flush(struct file *file, fl_owner_t owner)
{
	struct ledger *ledger = file->private_data;

	ledger->bare = 0; // related: data-race
	if (!ledger->page) // expect: data-race
		return 0;
	spin_lock(&ledger->lock);
	ledger->bare++;
	ledger->page = NULL;
	spin_unlock(&ledger->lock);
	return 0;
}

const struct file_operations ledger_fops = { .unlocked_ioctl = ledger_ioctl, .flush = ledger_flush };
