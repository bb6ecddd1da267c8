// Handles are followed through fields, flags and other threads.
// options: --confidence low --rule data-race

#define _GNU_SOURCE
#include <pthread.h>
#include <stdlib.h>

unsigned input(void);

#define START(handle, routine) pthread_create(&(handle), NULL, routine, NULL)

// A failed creation starts nothing, also behind a wrapper.
static struct { pthread_t thread; int n; } failed_state;

static void *failed_child(void *arg)
{
    return (void *)(long)failed_state.n; // related: data-race
}

static int failed_start(void)
{
    if (START(failed_state.thread, failed_child) != 0)
        return -1;
    return 0;
}

static void failed(void)
{
    if (failed_start() < 0) {
        failed_state.n = 1;
        return;
    }
    failed_state.n = 2; // expect: data-race high
    pthread_join(failed_state.thread, NULL);
}

// A flag says whether there is a thread to join.
static struct flagged { pthread_t thread; int started, n; } flagged_state;

static void *flagged_child(void *arg)
{
    flagged_state.n++;
    return NULL;
}

static void flagged_start(struct flagged *state)
{
    if (input() && START(state->thread, flagged_child) == 0)
        state->started = 1;
}

static void flagged_stop(struct flagged *state)
{
    if (state->started)
        pthread_join(state->thread, NULL);
}

static void flagged(void)
{
    flagged_start(&flagged_state);
    flagged_stop(&flagged_state);
    flagged_state.n = 0;
}

// The flag is cleared while the thread runs.
static struct flagged cleared_state;

static void *cleared_child(void *arg)
{
    return (void *)(long)cleared_state.n;
}

static void cleared(void)
{
    START(cleared_state.thread, cleared_child);
    cleared_state.started = 1;
    if (input())
        cleared_state.started = 0;
    if (cleared_state.started)
        pthread_join(cleared_state.thread, NULL);
    cleared_state.n = 0; // expect: data-race high
}

// One of several routines is started in one handle, round after round.
static int chosen_n;

static void *chosen_first(void *arg) { chosen_n++; return NULL; }
static void *chosen_second(void *arg) { chosen_n--; return NULL; }

static void chosen(void)
{
    static struct flagged state;
    while (input()) {
        chosen_n = 0;
        if (input())
            START(state.thread, chosen_first);
        else
            START(state.thread, chosen_second);
        pthread_join(state.thread, NULL);
    }
}

// The handle is overwritten.
static int lost_n;

static void *lost_child(void *arg) { return (void *)(long)lost_n; }
static void *idle(void *arg) { return NULL; }

static void lost(void)
{
    static struct flagged state;
    START(state.thread, lost_child);
    START(state.thread, idle);
    pthread_join(state.thread, NULL);
    lost_n = 1; // expect: data-race high "lost_n"
}

// Unknown code may put another handle there.
void exchange(pthread_t *handle);
static int exposed_n;

static void *exposed_child(void *arg) { return (void *)(long)exposed_n; }

static void exposed(void)
{
    pthread_t t;
    START(t, exposed_child);
    exchange(&t);
    pthread_join(t, NULL);
    exposed_n = 1; // expect: data-race high "exposed_n"
}

// A sibling joins it.
static pthread_t sibling_handle;
static int sibling_n;

static void *sibling_first(void *arg) { sibling_n++; return NULL; }

static void *sibling_second(void *arg)
{
    pthread_join(sibling_handle, NULL);
    sibling_n++;
    return NULL;
}

static void sibling(void)
{
    pthread_t t;
    START(sibling_handle, sibling_first);
    START(t, sibling_second);
    pthread_join(t, NULL);
    sibling_n = 0;
}

// A join that can give up has joined only if it says so.
static int polled_n;

static void *polled_child(void *arg) { return (void *)(long)polled_n; }

static void polled(void)
{
    pthread_t t;
    START(t, polled_child);
    if (pthread_tryjoin_np(t, NULL) == 0)
        polled_n = 1;
    else
        polled_n = 2; // expect: data-race high "polled_n"
}

// Some are joined in a loop that also polls the others. Only what follows the loop is in doubt.
static struct slot { pthread_t thread; int ready, result; } slots[8];

static void *slot_child(void *arg)
{
    struct slot *slot = arg;
    slot->result = 1; // expect: data-race low
    slot->ready = 1; // expect: data-race medium
    return NULL;
}

static void slots_start(void)
{
    for (int i = 0; i < 8; i++)
        pthread_create(&slots[i].thread, NULL, slot_child, &slots[i]);
}

static long slots_reap(void)
{
    for (int left = 8, i = 0; left > 0; i = (i + 1) % 8)
        if (slots[i].ready) {
            pthread_join(slots[i].thread, NULL);
            left--;
        }
    return slots[input()].result;
}

static void reaped(void)
{
    slots_start();
    slots_reap();
}

int main(void)
{
    failed();
    flagged();
    cleared();
    chosen();
    lost();
    exposed();
    sibling();
    polled();
    reaped();
    return 0;
}
