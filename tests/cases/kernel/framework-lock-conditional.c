// A lock that most calls of a callback are made with guards it, and the callback may still take it.
// options: --confidence low
#include <linux/netdevice.h>
#include <linux/rtnetlink.h>

static int classes;

static void nic_refill(struct work_struct *work)
{
	rtnl_lock();
	rtnl_unlock();
}
static DECLARE_WORK(refill, nic_refill);

static int nic_setup_tc(struct net_device *dev, enum tc_setup_type type, void *data)
{
	if (type == TC_SETUP_FT) {
		flush_work(&refill); // expect: wait-deadlock low
		rtnl_lock();
		classes = 0;
		rtnl_unlock();
	} else {
		classes++;
	}
	return 0;
}

static int nic_change_mtu(struct net_device *dev, int mtu)
{
	classes = 1;
	rtnl_lock(); // expect: double-lock
	rtnl_unlock();
	return 0;
}

const struct net_device_ops nic_ops = { .ndo_setup_tc = nic_setup_tc, .ndo_change_mtu = nic_change_mtu };
