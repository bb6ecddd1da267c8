// Users keep calls on one handle apart, and set a library up first. They cannot know of a global that all handles share.
struct encoder { int level; };

static int verbosity;
static int scratch_size;

void encoder_set_verbosity(int wanted)
{
    verbosity = wanted;
}

int encoder_run(struct encoder *encoder, int size)
{
    encoder->level = verbosity;
    if (scratch_size < size)
        scratch_size = size; // expect: data-race
    return scratch_size;
}
