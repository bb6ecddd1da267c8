// What rules a deadlock out: a lock that both sides hold, a reference of the caller's own, and an assertion.
#include <linux/kref.h>
#include <linux/module.h>
#include <linux/mutex.h>

struct barge { struct kref crew; struct mutex helm; int draught; };
static DEFINE_MUTEX(sluice);
static DEFINE_MUTEX(upper);
static DEFINE_MUTEX(lower);
static DEFINE_MUTEX(harbour);
void barge_up(void), barge_down(void), barge_visit(struct barge *b);
int barge_steer(struct barge *b);

void barge_up(void)
{
	mutex_lock(&sluice);
	mutex_lock(&lower);
	mutex_lock(&upper);
	mutex_unlock(&upper);
	mutex_unlock(&lower);
	mutex_unlock(&sluice);
}

void barge_down(void)
{
	mutex_lock(&upper);
	if (mutex_trylock(&sluice)) {
		mutex_lock(&lower);
		mutex_unlock(&lower);
		mutex_unlock(&sluice);
	}
	mutex_unlock(&upper);
}

static void scrap(struct kref *crew)
{
	mutex_lock(&harbour);
	mutex_unlock(&harbour);
}

static void board(struct barge *b)
{
	if (b)
		kref_get(&b->crew);
}

void barge_visit(struct barge *b)
{
	mutex_lock(&harbour);
	board(b);
	kref_put(&b->crew, scrap);
	mutex_unlock(&harbour);
}

int barge_steer(struct barge *b)
{
	WARN_ON(!mutex_trylock(&b->helm));
	mutex_unlock(&b->helm);
	return 0;
}
