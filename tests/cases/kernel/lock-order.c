// Cycles by lock class, with readers, nesting levels and framework locks.
#include <linux/ethtool.h>
#include <linux/fs.h>
#include <linux/rtnetlink.h>

struct volume { struct mutex lock; struct rw_semaphore map; struct mutex cache; rwlock_t first, second; };
struct extent { struct mutex lock; struct volume *volume; struct extent *parent; };

static DEFINE_MUTEX(settings_lock);

static void volume_then_extent(struct extent *extent)
{
	struct volume *volume = extent->volume;

	mutex_lock(&volume->lock);
	mutex_lock(&extent->lock); // expect: lock-order
	mutex_unlock(&extent->lock);
	mutex_unlock(&volume->lock);
}

static void extent_then_volume(struct extent *extent)
{
	struct volume *volume = extent->volume;

	mutex_lock(&extent->lock);
	mutex_lock(&volume->lock);
	mutex_unlock(&volume->lock);
	mutex_unlock(&extent->lock);
}

static void map_then_cache(struct volume *volume)
{
	down_write(&volume->map);
	mutex_lock(&volume->cache);
	mutex_unlock(&volume->cache);
	up_write(&volume->map);
}

/* A trylock waits for nobody. */
static void cache_then_try_map(struct volume *volume)
{
	mutex_lock(&volume->cache);
	if (down_read_trylock(&volume->map))
		up_read(&volume->map);
	mutex_unlock(&volume->cache);
}

/* Readers of an rwlock do not block each other. */
static void read_both(rwlock_t *outer, rwlock_t *inner)
{
	read_lock(outer);
	read_lock(inner);
	read_unlock(inner);
	read_unlock(outer);
}

static void parent_then_child(struct extent *child)
{
	struct extent *parent = child->parent;

	mutex_lock(&parent->lock);
	mutex_lock_nested(&child->lock, SINGLE_DEPTH_NESTING);
	mutex_unlock(&child->lock);
	mutex_unlock(&parent->lock);
}

/* ethtool holds RTNL around this. */
static int settings_reset(struct net_device *dev)
{
	mutex_lock(&settings_lock); // expect: lock-order
	mutex_unlock(&settings_lock);
	return 0;
}

static void settings_then_rtnl(void)
{
	mutex_lock(&settings_lock);
	rtnl_lock();
	rtnl_unlock();
	mutex_unlock(&settings_lock);
}

static long extent_ioctl(struct file *file, unsigned int command, unsigned long value)
{
	struct extent *extent = file->private_data;
	struct volume *volume = extent->volume;

	switch (command) {
	case 0: volume_then_extent(extent); break;
	case 1: extent_then_volume(extent); break;
	case 2: map_then_cache(volume); break;
	case 3: cache_then_try_map(volume); break;
	case 4: read_both(&volume->first, &volume->second); break;
	case 5: read_both(&volume->second, &volume->first); break;
	case 6: parent_then_child(extent); break;
	case 7: settings_then_rtnl(); break;
	}
	return 0;
}

const struct file_operations extent_fops = { .unlocked_ioctl = extent_ioctl };
const struct ethtool_ops settings_ops = { .nway_reset = settings_reset };

// One wrapper type holds different locks, one of them in an array.
struct gate { struct mutex inner; };
struct yard { struct gate lanes[2], pin; struct mutex map; };

static void gate_close(struct gate *gate) { mutex_lock(&gate->inner); }
static void gate_open(struct gate *gate) { mutex_unlock(&gate->inner); }

void yard_fill(struct yard *yard);
void yard_fill(struct yard *yard)
{
	gate_close(&yard->lanes[1]);
	mutex_lock(&yard->map);
	mutex_unlock(&yard->map);
	gate_open(&yard->lanes[1]);
}

void yard_pin(struct yard *yard);
void yard_pin(struct yard *yard)
{
	mutex_lock(&yard->map);
	gate_close(&yard->pin);
	gate_open(&yard->pin);
	mutex_unlock(&yard->map);
}

// A write's completion gives the semaphore back, so its starter does not hold it.
struct disk { struct semaphore writing; struct mutex cache; };

void disk_flush(struct disk *disk);
void disk_flush(struct disk *disk)
{
	down(&disk->writing);
	mutex_lock(&disk->cache);
	mutex_unlock(&disk->cache);
}

void disk_sync(struct disk *disk);
void disk_sync(struct disk *disk)
{
	mutex_lock(&disk->cache);
	down(&disk->writing);
	mutex_unlock(&disk->cache);
}
