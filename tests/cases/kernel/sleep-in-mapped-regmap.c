// A register map on mapped memory does not sleep.
#include <linux/regmap.h>

static DEFINE_SPINLOCK(chip_lock);

void chip_start(struct device *dev, void __iomem *base, const struct regmap_config *config)
{
	struct regmap *map = devm_regmap_init_mmio(dev, base, config);

	regmap_write(map, 0, 0);
	spin_lock(&chip_lock);
	regmap_write(map, 0, 1);
	spin_unlock(&chip_lock);
}
