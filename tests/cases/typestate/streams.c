// The five faults of the stream model, each beside its correct twin.
#include <stdio.h>

int unchecked(const char *path)
{
    FILE *f = fopen(path, "r"); // related: typestate
    int c = fgetc(f); // expect: typestate high "f"
    fclose(f);
    return c;
}

int checked(const char *path)
{
    FILE *f = fopen(path, "r");
    if (!f)
        return -1;
    int c = fgetc(f);
    fclose(f);
    return c;
}

static void greet(FILE *out)
{
    fputs("hello", out); // expect: typestate high
}

void wrong_mode(const char *path)
{
    FILE *f = fopen(path, "r"); // related: typestate
    if (!f)
        return;
    greet(f);
    fclose(f);
}

void right_modes(const char *path)
{
    FILE *both = fopen(path, "r+");
    if (!both)
        return;
    greet(both);
    fgetc(both);
    fclose(both);
    FILE *log = fopen(path, "a");
    if (log) {
        greet(log);
        fclose(log);
    }
}

static void finish(FILE *f) { fclose(f); }

void after_close(const char *path)
{
    FILE *f = fopen(path, "w");
    if (!f)
        return;
    finish(f); // related: typestate
    fputc('x', f); // expect: typestate high "f"
}

void reopened(const char *path)
{
    FILE *f = fopen(path, "w");
    if (!f)
        return;
    finish(f);
    if ((f = fopen(path, "a")) != NULL) {
        fputc('x', f);
        finish(f);
    }
}

void closed_twice(const char *path)
{
    FILE *f = fopen(path, "r");
    if (!f)
        return;
    if (fgetc(f) == EOF)
        fclose(f); // related: typestate
    fclose(f); // expect: typestate high "f"
}

void closed_once(const char *path)
{
    FILE *f = fopen(path, "r");
    if (!f)
        return;
    if (fgetc(f) == EOF) {
        fclose(f);
        f = NULL;
    }
    if (f)
        fclose(f);
}

int never_closed(const char *path)
{
    FILE *f = fopen(path, "r"); // related: typestate
    if (!f)
        return -1;
    if (fgetc(f) == EOF)
        return 0; // expect: typestate high "f"
    fclose(f);
    return 1;
}

struct reader { FILE *source; };

int handed_over(struct reader *reader, const char *path)
{
    FILE *f = fopen(path, "r");
    if (!f)
        return -1;
    reader->source = f;
    return 0;
}

static FILE *open_settings(void) { return fopen("settings", "r"); }

void from_a_wrapper(void)
{
    FILE *f = open_settings();
    if (f)
        fclose(f);
}
