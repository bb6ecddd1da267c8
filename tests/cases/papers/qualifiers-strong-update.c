// Foster, Terauchi and Aiken, "Flow-Sensitive Type Qualifiers", figure 2. The cell that only this activation
// knows gets a strong update and passes around the recursive call, so the check holds. Its twin lacks the update.
// options: --confidence low --rule typestate
#include <corrlock.h>

CORRLOCK_PROTOCOL(colour, red, green, blue);
int again(void);

void paint(int *outer)
{
    int plain = 0, own = 1, passed = 2;
    CORRLOCK_ASSERT(&own, colour.red);
    CORRLOCK_ASSERT(&passed, colour.green);
    plain = 3;
    *outer = plain + 1;
    CORRLOCK_ASSERT(&own, colour.blue);
    if (again())
        paint(&passed);
    CORRLOCK_CHECK(&own, colour.blue);
}

void paint_nothing(int *outer)
{
    int own = 1, passed = 2;
    CORRLOCK_ASSERT(&own, colour.red);
    CORRLOCK_ASSERT(&passed, colour.green);
    *outer = 4;
    if (again())
        paint_nothing(&passed);
    CORRLOCK_CHECK(&own, colour.blue); // expect: typestate high "own"
}
