// Every callback here sleeps. The model says which of them may.
#include <linux/clk.h>
#include <linux/delay.h>
#include <linux/interrupt.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/netdevice.h>
#include <linux/usb.h>
#include <linux/watchdog.h>

static irqreturn_t on_interrupt(int irq, void *data)
{
	msleep(1); // expect: sleep-in-atomic
	return IRQ_WAKE_THREAD;
}

static irqreturn_t on_interrupt_thread(int irq, void *data)
{
	msleep(1);
	return IRQ_HANDLED;
}

static void on_timer(struct timer_list *timer)
{
	msleep(1); // expect: sleep-in-atomic
}

static enum hrtimer_restart on_hrtimer(struct hrtimer *timer)
{
	msleep(1); // expect: sleep-in-atomic
	return HRTIMER_NORESTART;
}

static void on_tasklet(struct tasklet_struct *tasklet)
{
	msleep(1); // expect: sleep-in-atomic
}

static void on_work(struct work_struct *work)
{
	msleep(1);
}

static int on_thread(void *data)
{
	msleep(1);
	return 0;
}

static int on_poll(struct napi_struct *napi, int budget)
{
	msleep(1); // expect: sleep-in-atomic
	return 0;
}

static void on_urb(struct urb *urb)
{
	msleep(1); // expect: sleep-in-atomic
}

static void on_grace_period(struct rcu_head *head)
{
	msleep(1); // expect: sleep-in-atomic
}

static int on_notification(struct notifier_block *block, unsigned long event, void *data)
{
	msleep(1);
	return NOTIFY_OK;
}

static netdev_tx_t on_transmit(struct sk_buff *skb, struct net_device *dev)
{
	msleep(1); // expect: sleep-in-atomic
	return NETDEV_TX_OK;
}

static int on_open(struct net_device *dev)
{
	msleep(1);
	return 0;
}

static int on_restart(struct watchdog_device *watchdog, unsigned long action, void *data)
{
	return clk_prepare(watchdog_get_drvdata(watchdog)); // expect: sleep-in-atomic
}

static int on_start(struct watchdog_device *watchdog)
{
	return clk_prepare(watchdog_get_drvdata(watchdog));
}

const struct net_device_ops sleepy_net_ops = { .ndo_start_xmit = on_transmit, .ndo_open = on_open };
const struct watchdog_ops sleepy_watchdog_ops = { .restart = on_restart, .start = on_start };

struct net_device *sleepy_netdev;
struct usb_device *sleepy_usb;

static DEFINE_TIMER(timer, on_timer);
static DECLARE_TASKLET(tasklet, on_tasklet);
static DECLARE_DELAYED_WORK(work, on_work);
static struct notifier_block notifier = { .notifier_call = on_notification };
static struct hrtimer hrtimer;
static struct napi_struct napi;
static struct rcu_head head;
static struct urb urb;

static int __init sleepy_init(void)
{
	hrtimer_init(&hrtimer, CLOCK_MONOTONIC, HRTIMER_MODE_REL);
	hrtimer.function = on_hrtimer;
	netif_napi_add(sleepy_netdev, &napi, on_poll);
	usb_fill_bulk_urb(&urb, sleepy_usb, 0, NULL, 0, on_urb, NULL);
	mod_timer(&timer, jiffies);
	tasklet_schedule(&tasklet);
	schedule_delayed_work(&work, HZ);
	call_rcu(&head, on_grace_period);
	register_netdevice_notifier(&notifier);
	kthread_run(on_thread, NULL, "sleepy");
	return request_threaded_irq(1, on_interrupt, on_interrupt_thread, 0, "sleepy", NULL);
}
module_init(sleepy_init);
