// A protocol declared in C, on functions without bodies.
#include <corrlock.h>

CORRLOCK_PROTOCOL(link, down, up, secure, gone) CORRLOCK_ORDER(secure, up) CORRLOCK_MUST_LEAVE(down, up, secure);

struct link;
struct link *link_new(void) CORRLOCK_SETS(return, link.down);
int link_connect(struct link *l) CORRLOCK_REQUIRES(l, link.down) CORRLOCK_WHEN(zero) CORRLOCK_SETS(l, link.up);
void link_encrypt(struct link *l) CORRLOCK_REQUIRES(l, link.up) CORRLOCK_SETS(l, link.secure);
void link_send(int byte, struct link *l) CORRLOCK_REQUIRES(l, link.up);
void link_send_secret(struct link *l) CORRLOCK_REQUIRES(l, link.secure);
void link_free(struct link *l) CORRLOCK_SETS(l, link.gone);

void correct(void)
{
    struct link *l = link_new();
    if (link_connect(l) == 0) {
        link_encrypt(l);
        link_send(1, l);
        link_send_secret(l);
    }
    link_free(l);
}

void result_ignored(void)
{
    struct link *l = link_new(); // related: typestate
    link_connect(l);
    link_send(1, l); // expect: typestate high "l"
    link_free(l);
}

void not_secure(void)
{
    struct link *l = link_new();
    if (!link_connect(l))
        link_send_secret(l); // expect: typestate high
    link_free(l);
}

void lost(void)
{
    struct link *l = link_new();
    if (link_connect(l))
        return; // expect: typestate
    link_free(l);
}
