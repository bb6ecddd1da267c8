// A wait concerns only the handlers that belong to what is removed or flushed.
#include <linux/device.h>
#include <linux/module.h>

static DEFINE_MUTEX(ports_lock);

static ssize_t add_port_store(const struct bus_type *bus, const char *text, size_t size)
{
	mutex_lock(&ports_lock);
	mutex_unlock(&ports_lock);
	return size;
}
static BUS_ATTR_WO(add_port);

void ports_remove(struct device *port, struct bus_type *bus);
void ports_remove(struct device *port, struct bus_type *bus)
{
	mutex_lock(&ports_lock);
	device_unregister(port);
	bus_remove_file(bus, &bus_attr_add_port); // expect: wait-deadlock
	mutex_unlock(&ports_lock);
}
