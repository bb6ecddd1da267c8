#include "widget.h"

static int uses;

/* All its callers, in another module, hold the list's lock. */
void library_use(void)
{
	uses++;
}
EXPORT_SYMBOL(library_use);

void library_reset(void)
{
	mutex_lock(&widget_list_lock);
	uses = 0;
	mutex_unlock(&widget_list_lock);
}
EXPORT_SYMBOL(library_reset);
