// A restrict local has its object to itself from its assignment to the end of its block.
// options: --confidence low --rule restrict-violation
static int shared;
static int *kept;

static void reset_shared(void) { shared = 0; } // related: restrict-violation
static void reset(int *p) { *p = 0; }

void other_name(int *q)
{
    int *restrict p = q; // related: restrict-violation
    *p = 1;
    *q = 2; // expect: restrict-violation high "p"
}

void before_and_after(int *q)
{
    *q = 0;
    {
        int *restrict p = q;
        *p = 1;
    }
    *q = 2;
}

int own_variable(void)
{
    int n = 0;
    int *restrict p = &n;
    *p = 1;
    return n; // expect: restrict-violation high
}

int only_read(int *q)
{
    int *restrict p = q;
    return *p + *q;
}

void in_callee(void)
{
    int *restrict p = &shared;
    *p = 1;
    reset_shared(); // expect: restrict-violation high
}

void derived(int *q)
{
    int *restrict p = q;
    int *copy = p, *box[1] = {p};
    *p = 1;
    *copy = 2;
    *box[0] = 3;
    reset(p);
}

void rebound(int *restrict p)
{
    {
        int *restrict inner = p;
        *inner = 1;
        *p = 2; // expect: restrict-violation high "inner"
    }
    *p = 3;
}

void inner_to_outer(int *q)
{
    int *restrict outer;
    {
        int *restrict inner = q;
        outer = inner; // expect: restrict-violation high "inner"
    }
    *outer = 1;
}

int *may_leave(int *restrict p)
{
    kept = p;
    return p;
}

void one_of_two(int first)
{
    int a, b;
    int *q = first ? &a : &b;
    int *restrict p = &a;
    *p = 1;
    *q = 2; // expect: restrict-violation low
}

void each_row(int rows[][4], int n)
{
    for (int i = 0; i < n; i++) {
        int *restrict row = rows[i];
        row[0] = row[1];
    }
    rows[0][0] = 0;
}
