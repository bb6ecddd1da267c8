// The lock of an open file does not keep two users of an attribute apart.
// options: --confidence low
#include <linux/configfs.h>
#include <linux/device.h>

struct fan { int speed; };

static ssize_t speed_store(struct device *dev, struct device_attribute *attr, const char *text, size_t length)
{
	struct fan *fan = dev_get_drvdata(dev);

	fan->speed += length; // expect: data-race
	return length;
}
const struct device_attribute fan_speed = { .store = speed_store };

static int level;

static ssize_t level_store(struct config_item *item, const char *text, size_t length)
{
	level += length; // expect: data-race
	return length;
}
const struct configfs_attribute fan_level = { .store = level_store };
