// One object passed twice, or reached both as an argument and by its own name.
// options: --confidence low --rule restrict-violation
static int total;
static int *current;

static void add(int *restrict sum, const int *restrict term) { *sum += *term; } // related: restrict-violation
static int dot(const int *restrict a, const int *restrict b) { return *a * *b; }
static void add_through(int *sum, int *term) { add(sum, term); }
static void bump_total(void) { total++; }
static void count(int *restrict n) { *n = 1; bump_total(); }
static void clear_current(int *restrict n) { *n = 1; *current = 0; }

static void copy(int n, int *restrict to, const int *restrict from)
{
    for (int i = 0; i < n; i++)
        to[i] = from[i];
}

static void either(int first, int *restrict a, int *restrict b)
{
    if (first)
        *a = 1;
    else
        *b = 2;
}

static void unless_same(int *restrict a, int *restrict b)
{
    if (a != b)
        *a = *b;
}

static void on_request(int *restrict a, int *restrict b, int both)
{
    *a = 1;
    if (both)
        *b = 2;
}

static void (*const operation)(int *, const int *) = add;

void faulty(int n)
{
    int x = 1, values[16] = {0};
    add(&x, &x); // expect: restrict-violation high "sum"
    add_through(&x, &x); // expect: restrict-violation high
    count(&total); // expect: restrict-violation high "n"
    current = &x;
    clear_current(&x); // expect: restrict-violation high
    copy(n, values, values); // expect: restrict-violation high
    copy(8, values + 8, values); // expect: restrict-violation low
    on_request(&x, &x, 1); // expect: restrict-violation high
    operation(&x, &x); // expect: restrict-violation high
}

int correct(int n)
{
    int x = 1, y = 2, values[16] = {0}, others[16];
    struct { int low[4], high[4]; } halves = {0};
    add(&x, &y);
    add(&values[0], &values[1]);
    add_through(&x, &y);
    count(&x);
    copy(n, others, values);
    copy(n, halves.low, halves.high);
    either(n, &x, &x);
    unless_same(&x, &x);
    on_request(&x, &x, 0);
    return dot(&x, &x);
}
