// A loop that joins only the finished threads leaves the others running beside each new one.
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

struct client { struct client *next; pthread_t thread; atomic_int done; };
static struct client *clients;
static int served;

static void *serve(void *data)
{
    served++; // expect: data-race high "served"
    ((struct client *)data)->done = 1;
    return 0;
}

static void reap(void)
{
    for (struct client **link = &clients; *link;) {
        if ((*link)->done) {
            pthread_join((*link)->thread, 0);
            *link = (*link)->next;
        } else {
            link = &(*link)->next;
        }
    }
}

int main(void)
{
    for (;;) {
        reap();
        struct client *client = calloc(1, sizeof *client);
        client->next = clients;
        clients = client;
        pthread_create(&client->thread, 0, serve, client);
    }
}
