// options: --confidence low
// Callbacks run on the thread that dispatches, one at a time, and get their data as the last argument.
#include <pthread.h>
#ifndef EV_READ
#define EV_READ 2
struct event_base *event_base_new(void);
struct event *event_new(struct event_base *, int, short, void (*)(int, short, void *), void *);
int event_base_dispatch(struct event_base *);
#endif

struct server { int requests, limit; };

static void on_read(int socket, short what, void *data)
{
    struct server *server = data;
    server->requests += server->limit; // related: data-race
}

static void on_tick(int socket, short what, void *data) { ((struct server *)data)->requests = 0; }

static void *loop(void *base) { return event_base_dispatch(base) ? base : 0; }

int main(void)
{
    static struct server server;
    struct event_base *base = event_base_new();
    event_new(base, 0, EV_READ, on_read, &server);
    event_new(base, -1, 0, on_tick, &server);
    server.requests = 0;
    pthread_t thread;
    pthread_create(&thread, 0, loop, base);
    server.limit = 9; // expect: data-race
    pthread_join(thread, 0);
    return server.requests;
}
