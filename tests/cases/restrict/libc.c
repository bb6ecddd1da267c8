// Prototypes with restrict: only a certain overlap with a write is reported by default.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct names { char first[8], last[4]; };
void blend(char *restrict out, const char *restrict in);
int compare(const char *restrict a, const char *restrict b);

void faulty(char *line, size_t n)
{
    memcpy(line, line, n); // expect: restrict-violation high "memcpy"
    memcpy(line + 1, line, 8); // expect: restrict-violation high
    sprintf(line, "%s!", line); // expect: restrict-violation high "sprintf"
    strcat(line, line); // expect: restrict-violation high
    blend(line, line); // expect: restrict-violation medium "blend"
}

long correct(char *line, size_t n, struct names *names, char **fields)
{
    memmove(line + 1, line, n);
    memcpy(line + 8, line, 8);
    memcpy(line + n, line, n);
    strncpy(names->first, names->last, sizeof names->first);
    sprintf(line, "%d", line[0]);
    strcpy(fields[0], fields[1]);
    char *colon = strchr(line, ':');
    if (colon)
        strcpy(colon, line);
    printf("%s %s", line, line);
    return compare(line, line) + strtol(line, &line, 10);
}
