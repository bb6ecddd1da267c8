// Aiken, Foster, Kodumal and Terauchi, "Checking and Inferring Local Non-Aliasing", sections 2 and 3.
// options: --strict-restrict --confidence low --rule restrict-violation
static int *anywhere;

int sole_access(int choice)
{
    int cell = 0, unrelated = 0;
    int *source = &cell, *maybe = choice ? &cell : &unrelated, *never = &unrelated;
    int sum = 0;
    {
        int *restrict only = source;
        sum += *only;
        sum += *source; // expect: restrict-violation high
    }
    {
        int *restrict only = source;
        sum += *only + *never;
        sum += *maybe; // expect: restrict-violation low
    }
    return sum;
}

int rebound(int *restrict outer)
{
    int sum;
    {
        int *restrict inner = outer;
        sum = *inner;
        sum += *outer; // expect: restrict-violation high "inner"
    }
    return sum + *outer;
}

int copies(int *source)
{
    int *restrict only = source;
    int *copy = only;
    anywhere = only; // expect: restrict-violation high
    return *copy;
}

// An escape would leave two names for one cell once the scope has ended.
int smuggled(void)
{
    int cell = 0, *hidden, **box = &hidden;
    {
        int *restrict earlier = &cell;
        *box = earlier; // expect: restrict-violation high "earlier"
    }
    int *restrict later = &cell;
    return **box; // expect: restrict-violation high "later"
}

// To restrict a location is an effect on it, so that it cannot be done twice.
int restricted_twice(int *source)
{
    int *restrict one = source;
    {
        int *restrict two = source; // expect: restrict-violation high "one"
        return *one + *two; // expect: restrict-violation high "two"
    }
}
