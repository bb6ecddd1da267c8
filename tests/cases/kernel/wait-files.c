// Removing sysfs and hwmon files waits for the handlers that are running.
#include <linux/hwmon.h>
#include <linux/platform_device.h>

struct sensor { struct mutex attribute_lock, reading_lock; struct device *hwmon; };

static ssize_t locked_show(struct device *dev, struct device_attribute *attr, char *text)
{
	struct sensor *sensor = dev_get_drvdata(dev);

	guard(mutex)(&sensor->attribute_lock);
	return sysfs_emit(text, "1\n");
}
static DEVICE_ATTR_RO(locked);

static ssize_t lockless_show(struct device *dev, struct device_attribute *attr, char *text)
{
	return sysfs_emit(text, "0\n");
}
static DEVICE_ATTR_RO(lockless);

static struct attribute *sensor_attributes[] = { &dev_attr_locked.attr, NULL };
static const struct attribute_group sensor_group = { .attrs = sensor_attributes };

static int sensor_read(struct device *dev, enum hwmon_sensor_types type, u32 attr, int channel, long *value)
{
	struct sensor *sensor = dev_get_drvdata(dev);

	guard(mutex)(&sensor->reading_lock);
	*value = 0;
	return 0;
}

const struct hwmon_ops sensor_ops = { .read = sensor_read };

static void remove_inside(struct platform_device *pdev)
{
	struct sensor *sensor = platform_get_drvdata(pdev);

	mutex_lock(&sensor->attribute_lock);
	sysfs_remove_group(&pdev->dev.kobj, &sensor_group); // expect: wait-deadlock
	mutex_unlock(&sensor->attribute_lock);
	mutex_lock(&sensor->reading_lock);
	hwmon_device_unregister(sensor->hwmon); // expect: wait-deadlock
	mutex_unlock(&sensor->reading_lock);
}

static void remove_outside(struct platform_device *pdev)
{
	struct sensor *sensor = platform_get_drvdata(pdev);

	mutex_lock(&sensor->attribute_lock);
	device_remove_file(&pdev->dev, &dev_attr_lockless);
	sysfs_remove_groups(&pdev->dev.kobj, pdev->dev.parent->groups);
	mutex_unlock(&sensor->attribute_lock);
	sysfs_remove_group(&pdev->dev.kobj, &sensor_group);
	hwmon_device_unregister(sensor->hwmon);
}

struct platform_driver hasty_driver = { .remove = remove_inside };
struct platform_driver careful_driver = { .remove = remove_outside };
