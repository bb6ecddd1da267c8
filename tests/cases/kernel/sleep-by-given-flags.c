// A callback in atomic context is given flags that fit. Under its own lock, its caller's flags may not.
#include <linux/slab.h>
#include <linux/mii.h>
#include <linux/netdevice.h>
#include <linux/usb.h>
#include <linux/usb/usbnet.h>

static struct sk_buff *pad(struct usbnet *dev, struct sk_buff *skb, gfp_t flags)
{
	return skb_copy_expand(skb, 2, 0, flags);
}
const struct driver_info fitting = { .tx_fixup = pad };

static struct sk_buff *pad_blindly(struct usbnet *dev, struct sk_buff *skb, gfp_t flags)
{
	return skb_copy_expand(skb, 2, 0, GFP_KERNEL); // expect: sleep-in-atomic
}
const struct driver_info blind = { .tx_fixup = pad_blindly };

static DEFINE_SPINLOCK(reserve_lock);

void *reserve(gfp_t flags);
void *reserve(gfp_t flags)
{
	guard(spinlock)(&reserve_lock);
	return kmalloc(8, flags); // expect: sleep-in-atomic
}
