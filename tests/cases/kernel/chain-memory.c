// options: --rule double-lock --rule lock-leak
// Paths that the solver rules out, beside their twins that can run.
#include <linux/module.h>
#include <linux/mutex.h>

struct loom {
	struct mutex lock;
	bool shared, jammed;
};

int loom_poll(struct loom *loom);

// The holder's own struct says which function is called.
struct repair { void (*mend)(struct loom *loom); };

static void mend_warp(struct loom *loom) { loom_poll(loom); }

static void mend_weft(struct loom *loom)
{
	mutex_lock(&loom->lock);
	mutex_unlock(&loom->lock);
}

static void run_repair(struct loom *loom, struct repair *repair) { repair->mend(loom); }

void loom_repair(struct loom *loom);
void loom_repair(struct loom *loom)
{
	struct repair warp = { mend_warp }, weft = { mend_weft };

	run_repair(loom, &weft);
	mutex_lock(&loom->lock);
	run_repair(loom, &warp);
	mutex_unlock(&loom->lock);
}

// The lock is taken in one mode, and the callee takes it in the other.
static void weave(struct loom *loom)
{
	if (!loom->shared) {
		mutex_lock(&loom->lock);
		mutex_unlock(&loom->lock);
	}
}

static void enter(struct loom *loom) { if (loom->shared) mutex_lock(&loom->lock); }
static void leave(struct loom *loom) { if (loom->shared) mutex_unlock(&loom->lock); }

void loom_weave(struct loom *loom);
void loom_weave(struct loom *loom)
{
	enter(loom);
	weave(loom);
	leave(loom);
}

// What is written under a lock may have changed by the time that it is taken.
void loom_jam(struct loom *loom);
void loom_jam(struct loom *loom)
{
	mutex_lock(&loom->lock);
	loom->jammed = true;
	mutex_unlock(&loom->lock);
}

static void clear_jam(struct loom *loom)
{
	if (loom->jammed) {
		mutex_lock(&loom->lock); // expect: double-lock
		mutex_unlock(&loom->lock);
	}
}

void loom_start(struct loom *loom);
void loom_start(struct loom *loom)
{
	if (loom->jammed)
		return;
	mutex_lock(&loom->lock);
	clear_jam(loom);
	mutex_unlock(&loom->lock);
}

// An assertion is not expected to fail.
int loom_stop(struct loom *loom);
int loom_stop(struct loom *loom)
{
	mutex_lock(&loom->lock);
	if (WARN_ON(loom_poll(loom)))
		return -EIO;
	mutex_unlock(&loom->lock);
	return 0;
}
