// A register map on a slow bus sleeps.
#include <linux/regmap.h>

static DEFINE_SPINLOCK(chip_lock);

void chip_start(struct i2c_client *client, const struct regmap_config *config)
{
	struct regmap *map = devm_regmap_init_i2c(client, config);

	regmap_write(map, 0, 0);
	spin_lock(&chip_lock);
	regmap_write(map, 0, 1); // expect: sleep-in-atomic
	spin_unlock(&chip_lock);
}
