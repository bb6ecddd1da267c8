#include <linux/delay.h>
#include "widget.h"

void helper_wait(void)
{
	msleep(1);
}
EXPORT_SYMBOL(helper_wait);
