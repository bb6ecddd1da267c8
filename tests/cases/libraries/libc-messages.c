// `recvmsg` and `sendmsg` use the buffers that their header points to.
#include <pthread.h>
#include <sys/socket.h>

static char packet[64], greeting[64];

static void *receive(void *unused)
{
    struct iovec in = { packet, sizeof packet }, out = { greeting, sizeof greeting };
    struct msghdr request = { .msg_iov = &in, .msg_iovlen = 1 }, reply = { .msg_iov = &out, .msg_iovlen = 1 };
    recvmsg(0, &request, 0); // expect: data-race
    sendmsg(0, &reply, 0);
    return 0;
}

int main(void)
{
    pthread_t thread;
    pthread_create(&thread, 0, receive, 0);
    int first = packet[0] + greeting[0]; // related: data-race
    pthread_join(thread, 0);
    return first;
}
