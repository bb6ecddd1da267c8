// No model describes these functions, but their allocation flags say whether they may sleep.
#include <linux/gfp.h>
#include <linux/spinlock.h>

static DEFINE_SPINLOCK(ring_lock);

int ring_add(void *ring, gfp_t flags);
int ring_seek(void *ring, long offset);

void feed(void *ring)
{
	spin_lock(&ring_lock);
	ring_add(ring, GFP_KERNEL); // expect: sleep-in-atomic
	spin_unlock(&ring_lock);
}

void feed_atomically(void *ring)
{
	ring_add(ring, GFP_KERNEL);
	spin_lock(&ring_lock);
	ring_add(ring, GFP_ATOMIC);
	ring_seek(ring, 0xcc0);
	spin_unlock(&ring_lock);
}
