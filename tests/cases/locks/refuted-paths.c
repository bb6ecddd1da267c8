// Each pair has one path that cannot run and one that can.
#include <pthread.h>

struct kiln { int stage, vented; unsigned char dial; unsigned lit : 1, shut : 1; };
struct job { int thorough; void (*finish)(void); };
static pthread_mutex_t door = PTHREAD_MUTEX_INITIALIZER;
int sensor(void);

#define PEEK() (pthread_mutex_lock(&door), pthread_mutex_unlock(&door))
#define INSIDE(call) (pthread_mutex_lock(&door), call, pthread_mutex_unlock(&door))

// A field is stored, and then tested by a callee.
static void step_cold(struct kiln *k) { switch (k->stage) { case 2: PEEK(); } }
static void step_hot(struct kiln *k) { switch (k->stage) { case 2: PEEK(); } } // expect: double-lock
static void set_stage(struct kiln *k, int stage) { k->stage = stage; }
void cold(struct kiln *k) { INSIDE((set_stage(k, 1), step_cold(k))); }
void hot(struct kiln *k) { INSIDE((set_stage(k, 2), step_hot(k))); }

// The lock is held only in the mode in which the callee does not take it.
static void air_unless_vented(struct kiln *k) { if (!k->vented) PEEK(); }
static void air_if_vented(struct kiln *k) { if (k->vented) PEEK(); } // expect: double-lock
static int is_vented(const struct kiln *k) { return k->vented != 0; }
void airing(struct kiln *k) { if (is_vented(k)) INSIDE(air_unless_vented(k)); }
void gale(struct kiln *k) { if (is_vented(k)) INSIDE(air_if_vented(k)); }

// Integers have their width, and bit fields their own bits.
static void turn_far(struct kiln *k, int by) { if (k->dial + by > 300) PEEK(); }
static void turn_further(struct kiln *k, int by) { if (k->dial + by > 300) PEEK(); } // expect: double-lock
void nudge(struct kiln *k) { INSIDE(turn_far(k, sensor() & 31)); }
void wrench(struct kiln *k) { INSIDE(turn_further(k, sensor() & 63)); }

static void if_lit(struct kiln *k) { if (k->lit) PEEK(); }
static void if_shut(struct kiln *k) { if (k->shut) PEEK(); } // expect: double-lock
void douse(struct kiln *k) { INSIDE((k->lit = 0, k->shut = 1, if_lit(k))); }
void seal(struct kiln *k) { INSIDE((k->lit = 0, k->shut = 1, if_shut(k))); }

// An initialiser leaves a field zero.
static void skim(struct job *job) { if (job->thorough) PEEK(); }
static void scour(struct job *job) { if (job->thorough) PEEK(); } // expect: double-lock
void quick(void) { struct job job = { .finish = 0 }; INSIDE(skim(&job)); }
void slow(void) { struct job job = { .thorough = 1 }; INSIDE(scour(&job)); }

// A table is never written.
static struct glaze { const char *name; int toxic; } glazes[] = { { "ash", 0 }, { "lead", 1 }, { "salt", 0 } };
static void dip(int which) { if (glazes[which].toxic) PEEK(); }
static void dunk(int which) { if (glazes[which].toxic) PEEK(); } // expect: double-lock
void safe_glaze(void) { INSIDE(dip(sensor() ? 0 : 2)); }
void any_glaze(void) { INSIDE(dunk(sensor() ? 0 : 1)); }

// The first call cannot get there, but the second can.
static void stoke(struct kiln *k) { if (k->stage == 7) PEEK(); } // expect: double-lock
void stoke_twice(struct kiln *k)
{
    pthread_mutex_lock(&door); // related: double-lock
    k->stage = 6;
    stoke(k);
    k->stage++;
    stoke(k);
    pthread_mutex_unlock(&door);
}

// A later round of a loop gets there.
static void cure(struct kiln *k) { if (k->stage == 9) PEEK(); } // expect: double-lock
void cure_slowly(struct kiln *k)
{
    pthread_mutex_lock(&door);
    for (k->stage = 0; sensor(); k->stage++)
        cure(k);
    pthread_mutex_unlock(&door);
}
