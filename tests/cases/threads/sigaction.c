// A handler that `sigaction` installs interrupts the thread. It may use a `volatile sig_atomic_t`.
// options: --confidence low
#include <signal.h>

static volatile sig_atomic_t stop;
static long signals, details;

static void on_signal(int number)
{
    stop = 1;
    signals++; // related: data-race
}

static void on_details(int number, siginfo_t *info, void *context)
{
    details++; // related: data-race
}

int main(void)
{
    struct sigaction plain = { .sa_handler = on_signal }, detailed = { .sa_flags = SA_SIGINFO };

    detailed.sa_sigaction = on_details;
    sigaction(SIGINT, &plain, 0);
    sigaction(SIGTERM, &detailed, 0);
    while (!stop) {
        signals = 0; // expect: data-race
        details = 0; // expect: data-race
    }
    return 0;
}
