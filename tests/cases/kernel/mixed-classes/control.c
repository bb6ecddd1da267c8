// Each file has a kind of socket of its own, so only this file's two orders meet.
#include <net/sock.h>

DEFINE_MUTEX(radio_lock);
static DEFINE_MUTEX(table_lock);

void control_bind(struct sock *sk);
void control_bind(struct sock *sk)
{
	lock_sock(sk);
	mutex_lock(&radio_lock);
	mutex_unlock(&radio_lock);
	mutex_lock(&table_lock); // expect: lock-order
	mutex_unlock(&table_lock);
	release_sock(sk);
}

void control_drop(struct sock *sk);
void control_drop(struct sock *sk)
{
	mutex_lock(&table_lock);
	lock_sock(sk);
	release_sock(sk);
	mutex_unlock(&table_lock);
}
