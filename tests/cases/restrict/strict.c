// The strict rule forbids reads by another name too, and every escape.
// options: --strict-restrict --confidence low --rule restrict-violation
static int *kept;

static int dot(const int *restrict a, const int *restrict b) { return *a * *b; }
static void remember(int *p) { kept = p; }

int read_twice(void)
{
    int x = 1, y = 2;
    int apart = dot(&x, &y);
    return apart + dot(&x, &x); // expect: restrict-violation high
}

void stored(int *restrict p)
{
    kept = p; // expect: restrict-violation high "p"
}

void stored_by_callee(int *restrict p)
{
    remember(p); // expect: restrict-violation high "p"
}

int *returned(int *restrict p)
{
    return p + 1; // expect: restrict-violation high "p"
}

int to_outer_block(int *q)
{
    int *outer;
    {
        int *restrict p = q;
        outer = p; // expect: restrict-violation high "p"
    }
    return *outer;
}

long only_numbers_leave(int *restrict p)
{
    int *end = p;
    while (*end)
        end++;
    return end - p;
}
