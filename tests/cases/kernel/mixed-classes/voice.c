#include <net/sock.h>

extern struct mutex radio_lock;

void voice_drop(struct sock *sk);
void voice_drop(struct sock *sk)
{
	mutex_lock(&radio_lock);
	lock_sock(sk);
	release_sock(sk);
	mutex_unlock(&radio_lock);
}
