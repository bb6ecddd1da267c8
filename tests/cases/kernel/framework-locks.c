// A framework's lock guards its callbacks, and must not be taken again in them.
#include <linux/ethtool.h>
#include <linux/netdevice.h>
#include <linux/rtnetlink.h>
#include <linux/serial_core.h>

struct nic {
	struct work_struct reset;
	u32 level;
};

static void nic_set_level(struct net_device *dev, u32 level)
{
	struct nic *nic = netdev_priv(dev);

	nic->level = level;
}

static int nic_change_mtu(struct net_device *dev, int mtu)
{
	struct nic *nic = netdev_priv(dev);

	nic->level++;
	return 0;
}

static void nic_reset(struct work_struct *work)
{
	struct nic *nic = container_of(work, struct nic, reset);

	rtnl_lock();
	nic->level = 0;
	rtnl_unlock();
}

static int nic_restart(struct net_device *dev)
{
	rtnl_lock(); // expect: double-lock
	netif_carrier_off(dev);
	rtnl_unlock();
	return 0;
}

static int nic_init(struct net_device *dev)
{
	struct nic *nic = netdev_priv(dev);

	INIT_WORK(&nic->reset, nic_reset);
	return 0;
}

const struct ethtool_ops nic_ethtool_ops = { .set_msglevel = nic_set_level, .nway_reset = nic_restart };
const struct net_device_ops nic_ops = { .ndo_init = nic_init, .ndo_change_mtu = nic_change_mtu };

static void port_start_tx(struct uart_port *port)
{
	spin_lock(&port->lock); // expect: double-lock
	writel(1, port->membase);
	spin_unlock(&port->lock);
}

static unsigned int port_tx_empty(struct uart_port *port)
{
	unsigned long flags;
	unsigned int empty;

	spin_lock_irqsave(&port->lock, flags);
	empty = readl(port->membase);
	spin_unlock_irqrestore(&port->lock, flags);
	return empty;
}

const struct uart_ops port_ops = { .start_tx = port_start_tx, .tx_empty = port_tx_empty };
