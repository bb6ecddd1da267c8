// Two pointers that the module may aim at one object break a `restrict` promise, perhaps.
// options: --confidence low --rule double-lock,bad-unlock,lock-leak,lock-order,sleep-in-atomic,restrict-violation
#include <linux/module.h>

static int left, right, spare;
static int *active = &left, *standby = &right, *unused = &spare;
void fail_over(void), tally(void), tally_apart(void);

void fail_over(void)
{
	active = standby;
}

void tally(void)
{
	int *restrict counter = active;

	*counter = 1;
	*standby = 2; // expect: restrict-violation low
}

void tally_apart(void)
{
	int *restrict counter = active;

	*counter = 1;
	*unused = 2;
}
