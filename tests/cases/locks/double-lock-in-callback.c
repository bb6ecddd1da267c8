// A double-lock. g_hash_table_foreach_remove runs its callback before it returns, so `drop_one` takes
// `table_lock` while `drop_all` holds it. (Declared by hand so that GLib's headers are not needed.)
#include <pthread.h>

typedef struct _GHashTable GHashTable;
typedef int (*GHRFunc)(void *key, void *value, void *data);
unsigned g_hash_table_foreach_remove(GHashTable *table, GHRFunc function, void *data);
GHashTable *make_table(void);

static pthread_mutex_t table_lock = PTHREAD_MUTEX_INITIALIZER;
static int live;

static int drop_one(void *key, void *value, void *data)
{
    pthread_mutex_lock(&table_lock); // expect: double-lock
    live--;
    pthread_mutex_unlock(&table_lock);
    return 1;
}

static void drop_all(GHashTable *table)
{
    pthread_mutex_lock(&table_lock);
    g_hash_table_foreach_remove(table, drop_one, 0);
    pthread_mutex_unlock(&table_lock);
}

int main(void)
{
    drop_all(make_table());
    return 0;
}
