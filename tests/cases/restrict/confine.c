// An explicit confine: the expression keeps its value, and is the only way to its object.
// options: --confidence low --rule restrict-violation
#include <corrlock.h>

struct port { int uses; };
struct hub { struct port *active, *spare; int resets; };
static struct port ports[4];
static struct port *last;

static void fail_over(struct hub *hub) { hub->active = hub->spare; } // related: restrict-violation
static void count_reset(struct hub *hub) { hub->resets++; }
static int first_uses(void) { return ports[0].uses; }

void kept(struct hub *hub)
{
    {
        CORRLOCK_CONFINE(hub->active);
        hub->active->uses++;
        count_reset(hub);
        hub->active->uses--;
    }
    fail_over(hub);
}

void index_changes(int i)
{
    CORRLOCK_CONFINE(&ports[i]);
    ports[i].uses++;
    i++; // expect: restrict-violation high "&ports[i]"
}

void callee_changes_it(struct hub *hub)
{
    CORRLOCK_CONFINE(hub->active);
    hub->active->uses++;
    fail_over(hub); // expect: restrict-violation high "hub->active"
}

int callee_reaches_it(void)
{
    CORRLOCK_CONFINE(&ports[0]);
    ports[0].uses++;
    return first_uses(); // expect: restrict-violation high
}

void another_element(int i, int j)
{
    CORRLOCK_CONFINE(&ports[i]);
    ports[i].uses++;
    ports[j].uses++; // expect: restrict-violation low
}

void escapes(int i)
{
    CORRLOCK_CONFINE(&ports[i]);
    last = &ports[i]; // expect: restrict-violation high
}
