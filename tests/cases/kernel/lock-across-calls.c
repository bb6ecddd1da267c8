// A section that spans calls, and one that only seems to.
#include <linux/module.h>
#include <linux/mutex.h>

static DEFINE_MUTEX(letter);
int page_read(void), letter_is_new(void), letter_read(void);

// It keeps the lock while a letter is half read, and finds it held at the next call.
int letter_read(void)
{
	int error;

	if (letter_is_new())
		mutex_lock(&letter);
	error = page_read();
	if (error == -EAGAIN)
		return -EAGAIN;
	mutex_unlock(&letter);
	return 0;
}

// A callback that pairs the lock itself does not leave it to its caller, whatever it returns.
struct post { spinlock_t bag; int weight; };
struct post_ops { int (*deliver)(struct post *post); };

static int deliver(struct post *post)
{
	spin_lock(&post->bag);
	if (post->weight)
		return 0; // expect: lock-leak medium
	spin_unlock(&post->bag);
	return 1;
}

const struct post_ops post_ops = { .deliver = deliver };
