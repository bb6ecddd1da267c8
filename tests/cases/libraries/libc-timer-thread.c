// A timer with SIGEV_THREAD runs its function on another thread.
#include <signal.h>
#include <time.h>

static int expired;

static void expire(union sigval value) { *(int *)value.sival_ptr = 1; } // expect: data-race "expired"

int main(void)
{
    struct sigevent event = { .sigev_notify = SIGEV_THREAD };
    event.sigev_notify_function = expire;
    event.sigev_value.sival_ptr = &expired;
    timer_t timer;
    timer_create(CLOCK_MONOTONIC, &event, &timer);
    return expired; // related: data-race
}
