// Runs each generated program in a process of its own. Compiled without instrumentation.
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

enum { PATIENCE_SECONDS = 60 };

extern int (*const programs[])(void);

static unsigned state;

unsigned input(void)
{
    unsigned n = __atomic_add_fetch(&state, 0x9e3779b9, __ATOMIC_RELAXED);
    return (n ^ n >> 15) * 0x85ebca6b >> 16;
}

int main(void)
{
    for (int i = 0; programs[i]; i++) {
        int status;
        pid_t child = fork();
        if (child == 0) {
            alarm(PATIENCE_SECONDS);
            _exit(programs[i]());
        }
        if (child < 0 || waitpid(child, &status, 0) < 0 || status != 0) {
            fprintf(stderr, "program %d of this batch did not end well\n", i);
            return 1;
        }
    }
    return 0;
}
