// Threads come from a table or a call, with three arguments. The items of one work queue exclude each other.
#ifndef K_FOREVER
struct k_mutex { int count; };
struct k_thread { int state; };
struct k_work { void (*handler)(struct k_work *); };
typedef void (*k_thread_entry_t)(void *, void *, void *);
struct _static_thread_data { k_thread_entry_t init_entry; void *init_p1, *init_p2, *init_p3; };
#define K_FOREVER (-1)
#define K_NO_WAIT 0
#define K_MUTEX_DEFINE(name) struct k_mutex name
#define K_WORK_DEFINE(name, function) struct k_work name = { function }
#define K_THREAD_DEFINE(name, stack, entry, a, b, c, ...) struct _static_thread_data name = { entry, a, b, c }
#define irq_lock() arch_irq_lock()
#define irq_unlock(key) arch_irq_unlock(key)
static inline unsigned arch_irq_lock(void) { return 0; }
static inline void arch_irq_unlock(unsigned key) {}
int k_mutex_lock(struct k_mutex *, int), k_mutex_unlock(struct k_mutex *), k_work_submit(struct k_work *);
void k_work_init(struct k_work *, void (*)(struct k_work *));
struct k_thread *k_thread_create(struct k_thread *, void *, int, k_thread_entry_t, void *, void *, void *, int, int, int);
int k_thread_join(struct k_thread *, int);
#endif

static K_MUTEX_DEFINE(lock);
static int guarded, masked, blinks, queued, flushed, result;

static void blink(void *unused, void *also_unused, void *count)
{
    k_mutex_lock(&lock, K_FOREVER);
    guarded++;
    k_mutex_unlock(&lock);
    unsigned key = irq_lock();
    masked++;
    irq_unlock(key);
    ++*(int *)count; // expect: data-race "blinks"
}

K_THREAD_DEFINE(red, 512, blink, 0, 0, &blinks, 1, 0, 0);
K_THREAD_DEFINE(green, 512, blink, 0, 0, &blinks, 1, 0, 0);

static void fill(struct k_work *work) { queued++; }
static void flush(struct k_work *work) { flushed = queued--; } // expect: data-race "flushed"
static K_WORK_DEFINE(filling, fill);

static void compute(void *unused, void *out, void *also_unused) { *(int *)out = 1; }

int main(void)
{
    static struct k_work flushing;
    static struct k_thread thread;
    k_work_init(&flushing, flush);
    k_work_submit(&filling);
    k_work_submit(&flushing);
    k_thread_create(&thread, 0, 0, compute, 0, &result, 0, 1, 0, K_NO_WAIT);
    k_thread_join(&thread, K_FOREVER);
    return result + flushed; // related: data-race
}
