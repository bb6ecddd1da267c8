// Two static locks of one type are two locks.
#include <linux/fs.h>
#include <linux/module.h>
#include <linux/slab.h>

struct q { struct mutex lock; };
static struct q rx = { __MUTEX_INITIALIZER(rx.lock) }, tx = { __MUTEX_INITIALIZER(tx.lock) };
static long io(struct file *f, unsigned c, unsigned long x)
{ mutex_lock(&rx.lock); mutex_lock(&tx.lock); // expect: lock-order high
  mutex_unlock(&tx.lock); mutex_unlock(&rx.lock); return 0; }
static ssize_t wr(struct file *f, const char __user *u, size_t l, loff_t *o)
{ mutex_lock(&tx.lock); mutex_lock(&rx.lock); // related: lock-order
  mutex_unlock(&rx.lock); mutex_unlock(&tx.lock); return 0; }
const struct file_operations ops = { .unlocked_ioctl = io, .write = wr };
