// Objects that one thread has at a time are in doubt. Their subtly wrong twins are not.
// options: --confidence low --rule data-race

#include <pthread.h>
#include <stdlib.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

// A ticket or a thread's number chooses the element.
static long ticket;
static int by_ticket[64], by_number[8], by_neighbour[8], by_half[8];

static void *choose(void *arg)
{
    long id = (long)arg, at;
    while ((at = __sync_fetch_and_add(&ticket, 1)) < 64)
        by_ticket[at] = 1; // expect: data-race low "by_ticket[]"
    by_number[id] = 1; // expect: data-race low "by_number[]"
    by_half[id / 2] = 1; // expect: data-race medium "by_half[]"
    by_neighbour[id] = by_neighbour[id + 1]; // expect: data-race medium "by_neighbour[]"
    return NULL;
}

// A job is filled in, queued, taken and worked on. `late` is written after it was queued.
struct job { struct job *next; int early, work, late; };
static struct job *queue;

static void put(struct job *job)
{
    pthread_mutex_lock(&lock);
    job->next = queue;
    queue = job;
    pthread_mutex_unlock(&lock);
}

static struct job *take(void)
{
    pthread_mutex_lock(&lock);
    struct job *job = queue;
    if (job)
        queue = job->next;
    pthread_mutex_unlock(&lock);
    return job;
}

static void *consume(void *arg)
{
    for (struct job *job; (job = take());)
        job->work = job->early + job->late; // expect: data-race low "job.work"
    return NULL;
}

static void produce(void)
{
    struct job *job = calloc(1, sizeof *job);
    job->early = 1;
    put(job);
    job->late = 1; // expect: data-race medium "job.late"
}

// Each record has a tally of its own, and points back to one that all share.
struct tally { long own, common; };
struct clerk { pthread_t thread; struct tally *sheet, *total; };

static void count(struct tally *sheet, struct tally *total)
{
    sheet->own++; // expect: data-race low "tally.own"
    total->common++; // expect: data-race medium "tally.common"
}

static void *clerk_run(void *arg)
{
    struct clerk *me = arg;
    me->sheet = calloc(1, sizeof *me->sheet);
    count(me->sheet, me->total);
    return NULL;
}

static void hire(void)
{
    struct clerk *all = calloc(4, sizeof *all);
    struct tally *total = calloc(1, sizeof *total);
    for (int i = 0; i < 4; i++) {
        all[i].total = total;
        pthread_create(&all[i].thread, NULL, clerk_run, &all[i]);
    }
}

int main(int count, char **words)
{
    pthread_t threads[4];
    for (long i = 0; i < 4; i++)
        pthread_create(&threads[i], NULL, choose, (void *)i);
    for (int i = 0; i < 4; i++)
        pthread_create(&threads[i], NULL, consume, NULL);
    while (count--) {
        produce();
        hire();
    }
    return 0;
}
