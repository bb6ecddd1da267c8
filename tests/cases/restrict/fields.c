// Restrict fields, in structs passed by pointer and by value.
// options: --confidence low --rule restrict-violation
struct job { float *restrict out; const float *restrict in; };
struct span { int length; float *restrict data; };

static void run(struct job *job) { job->out[0] = job->in[0]; }
static void assign(struct span to, struct span from) { to.data[0] = from.data[0]; }

void same_buffer(float *buffer)
{
    struct job job = {buffer, buffer};
    run(&job); // expect: restrict-violation high
}

void two_buffers(void)
{
    float a[4], b[4] = {0};
    {
        struct job job = {a, b};
        run(&job);
    }
    struct span to = {4, a}, from = {4, b};
    assign(to, from);
}

void by_value(float *buffer)
{
    struct span to = {4, buffer};
    struct span from = to;
    assign(to, from); // expect: restrict-violation high
}

void beside_the_field(float *buffer)
{
    buffer[0] = 0;
    struct span span = {4, buffer};
    span.data[0] = 1;
    buffer[0] = 2; // expect: restrict-violation high "span.data"
}

void set_up(struct span *span, float *buffer)
{
    span->data = buffer;
    buffer[0] = 0;
    span->data[0] = 1;
}
