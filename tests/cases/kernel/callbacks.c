// Calls that come back: kref_put, walkers, the module's own pointers, and core calls.
#include <linux/fs.h>
#include <linux/kref.h>
#include <linux/slab.h>
#include <linux/usb.h>

static DEFINE_MUTEX(table_lock);
static DEFINE_MUTEX(walk_lock);
static DEFINE_MUTEX(hook_lock);
static DEFINE_MUTEX(command_lock);

struct session { struct kref ref; struct device *dev; struct usb_device *usb; };

static void session_release(struct kref *ref)
{
	mutex_lock(&table_lock); // expect: double-lock
	mutex_unlock(&table_lock);
	kfree(container_of(ref, struct session, ref));
}

static void put_inside(struct session *session)
{
	mutex_lock(&table_lock);
	kref_put(&session->ref, session_release);
	mutex_unlock(&table_lock);
}

static void put_outside(struct session *session)
{
	mutex_lock(&table_lock);
	mutex_unlock(&table_lock);
	kref_put(&session->ref, session_release);
}

static int visit_locking(struct device *child, void *data)
{
	mutex_lock(&walk_lock); // expect: double-lock
	mutex_unlock(&walk_lock);
	return 0;
}

static int visit_locked(struct device *child, void *data)
{
	lockdep_assert_held(&walk_lock);
	return 0;
}

static void walk(struct session *session)
{
	mutex_lock(&walk_lock);
	device_for_each_child(session->dev, NULL, visit_locked);
	device_for_each_child(session->dev, NULL, visit_locking);
	mutex_unlock(&walk_lock);
}

struct hooks { void (*inside)(void); void (*outside)(void); };

static void hook_inside(void)
{
	mutex_lock(&hook_lock); // expect: double-lock
	mutex_unlock(&hook_lock);
}

static void hook_outside(void)
{
	mutex_lock(&hook_lock);
	mutex_unlock(&hook_lock);
}

static const struct hooks own_hooks = { .inside = hook_inside, .outside = hook_outside };

static void run_hooks(const struct hooks *hooks)
{
	mutex_lock(&hook_lock);
	hooks->inside();
	mutex_unlock(&hook_lock);
	hooks->outside();
}

static int session_pre_reset(struct usb_interface *interface)
{
	mutex_lock(&command_lock); // expect: double-lock
	return 0;
}

static int session_post_reset(struct usb_interface *interface)
{
	mutex_unlock(&command_lock);
	return 0;
}

static void reset_inside(struct session *session)
{
	mutex_lock(&command_lock);
	usb_reset_device(session->usb);
	mutex_unlock(&command_lock);
}

static long session_ioctl(struct file *file, unsigned int command, unsigned long value)
{
	struct session *session = file->private_data;

	switch (command) {
	case 0: put_inside(session); break;
	case 1: put_outside(session); break;
	case 2: walk(session); break;
	case 3: run_hooks(&own_hooks); break;
	case 4: reset_inside(session); break;
	case 5: usb_reset_device(session->usb); break;
	}
	return 0;
}

const struct file_operations session_fops = { .unlocked_ioctl = session_ioctl };
struct usb_driver session_driver = { .pre_reset = session_pre_reset, .post_reset = session_post_reset };
