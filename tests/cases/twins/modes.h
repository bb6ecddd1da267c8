/* Makes one case a kernel module, a library (-DLIBRARY) or a program.
 *
 * A case defines `make`, which builds an object, and names two functions that can run at once on it. */

#ifdef __KERNEL__

#include <linux/fs.h>
#include <linux/module.h>
#include <linux/slab.h>

typedef struct mutex lock_t;
#define STATIC_LOCK(name) static DEFINE_MUTEX(name)
#define lock_init mutex_init
#define lock mutex_lock
#define unlock mutex_unlock
#define allocate(size) kzalloc(size, GFP_KERNEL)
#define discard kfree

#define AT_ONCE(first, second) \
    void *module_object(void) { return make(); } \
    static long on_ioctl(struct file *file, unsigned command, unsigned long value) \
    { first(file->private_data); return 0; } \
    static int on_fsync(struct file *file, loff_t from, loff_t to, int how) { second(file->private_data); return 0; } \
    const struct file_operations operations = { .unlocked_ioctl = on_ioctl, .fsync = on_fsync };

#else

#include <pthread.h>
#include <stdlib.h>

typedef pthread_mutex_t lock_t;
#define STATIC_LOCK(name) static pthread_mutex_t name = PTHREAD_MUTEX_INITIALIZER
#define lock_init(mutex) pthread_mutex_init(mutex, NULL)
#define lock pthread_mutex_lock
#define unlock pthread_mutex_unlock
#define allocate(size) calloc(1, size)
#define discard free

#ifdef LIBRARY
#define AT_ONCE(first, second) \
    void *library_open(void) { return make(); } \
    void library_first(void *handle) { first(handle); } \
    void library_second(void *handle) { second(handle); }
#else
#define AT_ONCE(first, second) \
    static void *run_first(void *object) { first(object); return NULL; } \
    static void *run_second(void *object) { second(object); return NULL; } \
    int main(void) \
    { \
        pthread_t one, other; \
        void *object = make(); \
        pthread_create(&one, NULL, run_first, object); \
        pthread_create(&other, NULL, run_second, object); \
        pthread_join(one, NULL); \
        return pthread_join(other, NULL); \
    }
#endif

#endif
