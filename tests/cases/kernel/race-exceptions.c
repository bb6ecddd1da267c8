// One function skips a lock that the others take. It is reported where the two sides can run at once.
#include <linux/device.h>
#include <linux/module.h>
#include <linux/uaccess.h>
#include <sound/control.h>

struct gauge {
	struct mutex lock;
	int limit, scale, volume;
};

static ssize_t limit_show(struct device *device, struct device_attribute *attribute, char *text)
{
	struct gauge *gauge = dev_get_drvdata(device);
	int limit;

	mutex_lock(&gauge->lock);
	limit = gauge->limit; // related: data-race
	mutex_unlock(&gauge->lock);
	return limit;
}

static ssize_t limit_store(struct device *device, struct device_attribute *attribute, const char *text, size_t size)
{
	struct gauge *gauge = dev_get_drvdata(device);

	gauge->limit = size; // expect: data-race medium "gauge.limit"
	return size;
}

static ssize_t scale_show(struct device *device, struct device_attribute *attribute, char *text)
{
	struct gauge *gauge = dev_get_drvdata(device);

	return gauge->scale ? 100 / gauge->scale : 0; // expect: data-race medium "gauge.scale"
}

static ssize_t scale_store(struct device *device, struct device_attribute *attribute, const char *text, size_t size)
{
	struct gauge *gauge = dev_get_drvdata(device);

	mutex_lock(&gauge->lock);
	gauge->scale = size; // related: data-race
	mutex_unlock(&gauge->lock);
	return size;
}

DEVICE_ATTR_RW(limit);
DEVICE_ATTR_RW(scale);

// The sound core keeps `get` and `put` apart.
static int volume_get(struct snd_kcontrol *control, struct snd_ctl_elem_value *value)
{
	struct gauge *gauge = control->private_data;

	return gauge->volume;
}

static int volume_put(struct snd_kcontrol *control, struct snd_ctl_elem_value *value)
{
	struct gauge *gauge = control->private_data;

	mutex_lock(&gauge->lock);
	gauge->volume++;
	mutex_unlock(&gauge->lock);
	return 0;
}

const struct snd_kcontrol_new gauge_volume = { .get = volume_get, .put = volume_put };
