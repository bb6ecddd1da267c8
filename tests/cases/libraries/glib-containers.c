// A table has no lock, but readers may share it, and its values are followed. A queue hands its items over.
#include "glib.h"

struct user { int visits; };
struct letter { int words; };
static GHashTable *users, *seen;
static GAsyncQueue *post;

static void *serve(void *key)
{
    struct user *user = g_hash_table_lookup(users, key);
    user->visits++; // expect: data-race
    g_hash_table_insert(seen, key, 0); // expect: data-race
    struct letter *letter = g_async_queue_pop(post);
    letter->words++;
    return 0;
}

int main(void)
{
    users = g_hash_table_new(0, 0);
    seen = g_hash_table_new(0, 0);
    post = g_async_queue_new();
    g_hash_table_insert(users, "ada", g_malloc0(sizeof(struct user)));
    g_thread_new("first", serve, "ada");
    g_thread_new("second", serve, "ada");
    for (;;) {
        struct letter *letter = g_malloc0(sizeof *letter);
        letter->words = 3;
        g_async_queue_push(post, letter);
    }
}
