// The annotations of the kernel's context analysis count, whatever the headers make of them.
#include <linux/fs.h>
#include <linux/module.h>

#ifndef __pt_guarded_by
#define __pt_guarded_by(lock)
#define __must_not_hold(lock)
#endif

struct tank {
	struct mutex lock;
	int *level __pt_guarded_by(&lock);
	void (*alarm)(struct tank *tank);
};
void tank_fill(struct tank *tank), tank_leak(struct tank *tank), tank_drain(struct tank *tank);

static void tank_warn(struct tank *tank) __must_not_hold(&tank->lock) // expect: double-lock
{
	tank->alarm(tank);
}

void tank_fill(struct tank *tank)
{
	mutex_lock(&tank->lock);
	*tank->level = 100;
	mutex_unlock(&tank->lock);
	tank_warn(tank);
}

void tank_leak(struct tank *tank)
{
	*tank->level -= 1; // expect: data-race high
}

void tank_drain(struct tank *tank)
{
	mutex_lock(&tank->lock); // related: double-lock
	*tank->level = 0;
	tank_warn(tank);
	mutex_unlock(&tank->lock);
}
