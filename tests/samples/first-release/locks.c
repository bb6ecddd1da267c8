#include <pthread.h>

struct table {
	pthread_mutex_t lock;
	struct {
		int hits;
		int misses;
	} counts;
};

struct table table;

static void take(pthread_mutex_t *mutex)
{
	pthread_mutex_lock(mutex);
}

void refresh(void)
{
	take(&table.lock);
	take(&table.lock);
	pthread_mutex_unlock(&table.lock);
}

void record(void)
{
	table.counts.hits++;
	table.counts.misses++;
}

void reset(void)
{
	table.counts.hits = 0;
}
