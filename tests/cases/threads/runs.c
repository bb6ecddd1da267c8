// What the creation of a thread says of its runs: each has an object of its own, or there is one at a time.
#include <pthread.h>
#include <stdlib.h>

struct server { long served; };
struct client { pthread_t thread; struct server *server; struct client *next; long bytes; };
struct job { pthread_t thread; long result; };

int more(void);

static struct server server;
static struct client *clients;
static pthread_t player;
static long samples, pings;

static void *serve(void *data)
{
    struct client *client = data;

    client->bytes++;
    client->server->served++; // expect: data-race
    return NULL;
}

static void *play(void *data) { samples++; return NULL; }
static void *ping(void *data) { pings++; return NULL; } // expect: data-race
static void *work(void *data) { ((struct job *)data)->result = 1; return NULL; }

static void start_ping(void)
{
    pthread_t thread;

    pthread_create(&thread, NULL, ping, NULL);
}

static void start_player(void) { pthread_create(&player, NULL, play, NULL); }
static void stop_player(void) { pthread_join(player, NULL); }

static long run_jobs(int count)
{
    struct job *jobs = calloc(count, sizeof *jobs);
    long sum = 0;

    for (int i = 0; i < count; i++)
        pthread_create(&jobs[i].thread, NULL, work, &jobs[i]);
    for (int i = 0; i < count; i++) {
        pthread_join(jobs[i].thread, NULL);
        sum += jobs[i].result;
    }
    return sum;
}

int main(int argc, char **argv)
{
    run_jobs(argc);
    while (more()) {
        struct client *client = calloc(1, sizeof *client);

        client->server = &server;
        client->next = clients;
        clients = client;
        pthread_create(&client->thread, NULL, serve, client);
        start_ping();
        if (more())
            start_player();
        if (more())
            stop_player();
    }
    return 0;
}
