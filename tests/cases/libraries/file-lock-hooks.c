// Right answer: no finding. These hooks lock a file, and the functions behind them take no lock of a thread's.
struct file { const struct methods *methods; int descriptor; };
struct methods { int (*lock)(struct file *); int (*unlock)(struct file *); };

int set_range(int descriptor, int wanted);
int remote_lock(struct file *), remote_unlock(struct file *);
static int local_lock(struct file *file) { return set_range(file->descriptor, 1); }
static int local_unlock(struct file *file) { return set_range(file->descriptor, 0); }

const struct methods local = { local_lock, local_unlock }, remote = { remote_lock, remote_unlock };

int file_begin(struct file *file, int size)
{
    file->methods->lock(file);
    if (size > 100)
        return -1;
    file->methods->unlock(file);
    return 0;
}
