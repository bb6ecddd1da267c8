// A wait is for the handlers of its own queue, thread or interrupt.
#include <linux/interrupt.h>
#include <linux/kthread.h>
#include <linux/srcu.h>
#include <linux/workqueue.h>

struct mill {
	struct mutex lock;
	struct workqueue_struct *slow, *fast;
	struct work_struct grind, sweep;
	struct task_struct *miller, *cat;
	struct timer_list clock;
	struct srcu_struct readers;
	int wind_irq, door_irq;
};

static void mill_enter(struct mill *m)
{
	mutex_lock(&m->lock);
	mutex_unlock(&m->lock);
}

static void mill_grind(struct work_struct *work) { mill_enter(container_of(work, struct mill, grind)); }
static void mill_sweep(struct work_struct *work) {}
static int mill_miller(void *m) { mill_enter(m); return 0; }
static int mill_cat(void *m) { return 0; }
static irqreturn_t mill_wind(int irq, void *m) { mill_enter(m); return IRQ_HANDLED; }

static irqreturn_t mill_door(int irq, void *data)
{
	struct mill *m = data;

	del_timer_sync(&m->clock); // expect: wait-deadlock
	if (mutex_trylock(&m->lock)) // expect: sleep-in-atomic
		mutex_unlock(&m->lock);
	return IRQ_HANDLED;
}

int mill_start(struct mill *m)
{
	INIT_WORK(&m->grind, mill_grind);
	INIT_WORK(&m->sweep, mill_sweep);
	queue_work(m->slow, &m->grind);
	queue_work(m->fast, &m->sweep);
	m->miller = kthread_run(mill_miller, m, "miller");
	m->cat = kthread_run(mill_cat, m, "cat");
	return request_threaded_irq(m->wind_irq, NULL, mill_wind, 0, "wind", m) ?:
	       request_irq(m->door_irq, mill_door, 0, "door", m);
}

void mill_stop_others(struct mill *m)
{
	mutex_lock(&m->lock);
	flush_workqueue(m->fast);
	kthread_stop(m->cat);
	synchronize_irq(m->door_irq);
	free_irq(m->door_irq, m);
	mutex_unlock(&m->lock);
}

void mill_stop(struct mill *m)
{
	mutex_lock(&m->lock);
	destroy_workqueue(m->slow); // expect: wait-deadlock
	kthread_stop(m->miller); // expect: wait-deadlock
	free_irq(m->wind_irq, m); // expect: wait-deadlock
	mutex_unlock(&m->lock);
}

void mill_read(struct mill *m)
{
	int index = srcu_read_lock(&m->readers);

	synchronize_srcu(&m->readers); // expect: wait-deadlock
	srcu_read_unlock(&m->readers, index);
	synchronize_srcu(&m->readers);
}
