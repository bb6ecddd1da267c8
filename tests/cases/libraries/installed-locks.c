// A library whose user supplies the locks, as a pair of function pointers. Without them it runs in one thread.
struct lock_hooks { int (*lock)(unsigned mode, void *lock); int (*unlock)(unsigned mode, void *lock); };
struct port { void *lock; int users; int closing; };

static struct lock_hooks hooks;

#define LOCK(port) do { if ((port)->lock) hooks.lock(0, (port)->lock); } while (0)
#define UNLOCK(port) do { if ((port)->lock && hooks.unlock) hooks.unlock(0, (port)->lock); } while (0)

__attribute__((constructor)) static void start(void)
{
    extern const struct lock_hooks users_hooks;

    hooks = users_hooks;
}

void port_hold(struct port *port)
{
    LOCK(port);
    port->users++;
    UNLOCK(port);
}

int port_drop(struct port *port)
{
    LOCK(port);
    if (!port->users)
        return -1; // expect: lock-leak
    port->users--;
    UNLOCK(port);
    return 0;
}

void port_close(struct port *port)
{
    LOCK(port);
    port->closing = 1;
    UNLOCK(port);
}

void port_borrow(struct port *port)
{
    port->users++; // expect: data-race
}
