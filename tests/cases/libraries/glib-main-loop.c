// options: --confidence low
// Callbacks run on the loop's thread, whoever adds them.
#include "glib.h"

static int frames, progress;

static int draw(void *count) { return ++*(int *)count; }
static int show(void *unused) { return frames++ + progress; } // related: data-race

static void *work(void *unused)
{
    g_idle_add(show, 0);
    progress = 1; // expect: data-race "progress"
    return 0;
}

int main(void)
{
    g_timeout_add(16, draw, &frames);
    g_thread_new("work", work, 0);
    frames = 1;
    g_main_loop_run(g_main_loop_new(0, 0));
    return frames;
}
