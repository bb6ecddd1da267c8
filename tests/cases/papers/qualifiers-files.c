// "Flow-Sensitive Type Qualifiers", sections 1 and 5.2: the order of the five file qualifiers, and the log
// that is not closed on one path.
// options: --confidence low
#include <corrlock.h>
#include <stdio.h>

CORRLOCK_PROTOCOL(file, open, read, write, readwrite, closed)
CORRLOCK_ORDER(readwrite, read) CORRLOCK_ORDER(readwrite, write) CORRLOCK_ORDER(read, open) CORRLOCK_ORDER(write, open);

int open_to_read(void) CORRLOCK_SETS(return, file.read);
int open_for_both(void) CORRLOCK_SETS(return, file.readwrite);
void get(int fd) CORRLOCK_REQUIRES(fd, file.read);
void put(int fd) CORRLOCK_REQUIRES(fd, file.write);
void shut(int fd) CORRLOCK_REQUIRES(fd, file.open) CORRLOCK_SETS(fd, file.closed);

void accepted(void)
{
    int fd = open_for_both();
    get(fd);
    put(fd);
    shut(fd);
}

void rejected(void)
{
    int fd = open_to_read();
    put(fd); // expect: typestate high
    shut(fd);
    get(fd); // expect: typestate high
}

void log_line(const char *line)
{
    FILE *log = fopen("log", "a");
    if (!log || !line)
        return; // expect: typestate high "log"
    fputs(line, log);
    fclose(log);
}
