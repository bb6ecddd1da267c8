// Preloaded into every process of `corrlock build`. In a compiler or a linker it appends the command
// to a log, before main() runs. It replaces no function.
//
// A record is a row of fields, each ended by a NUL: the number of arguments, the working directory,
// and the arguments. After an argument `@file` comes that file's text, since builds delete it.

#define _GNU_SOURCE
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LOG_VARIABLE "CORRLOCK_WATCH_LOG"

// A launcher is here because it may answer from its cache, and never start the compiler.
static const char *const TOOLS[] = {
    "cc", "gcc",    "clang",   "c++",    "g++",    "clang++", "icx",    "tcc",
    "ld", "ld.bfd", "ld.gold", "ld.lld", "ccache", "sccache", "distcc", "icecc",
};

// Judges /usr/bin/x86_64-linux-gnu-gcc-12 by its last word that is no version.
static bool is_tool(const char *path) {
    const char *end = path + strlen(path);
    while (end > path && (isdigit((unsigned char)end[-1]) || end[-1] == '.' || end[-1] == '-'))
        end--;
    const char *word = end;
    while (word > path && word[-1] != '/' && word[-1] != '-')
        word--;
    size_t length = (size_t)(end - word);
    for (size_t i = 0; i < sizeof TOOLS / sizeof *TOOLS; i++)
        if (strlen(TOOLS[i]) == length && memcmp(TOOLS[i], word, length) == 0)
            return true;
    return false;
}

static void put_file(FILE *record, const char *name) {
    // Reading a pipe would take its content from the compiler, and a pipe cannot seek.
    int file = open(name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    char buffer[4096];
    ssize_t length;
    for (off_t at = 0; file >= 0 && (length = pread(file, buffer, sizeof buffer, at)) > 0; at += length)
        fwrite(buffer, 1, strnlen(buffer, (size_t)length), record);
    if (file >= 0)
        close(file);
    fputc(0, record);
}

static void log_command(const char *log_name, int argc, char **argv) {
    char *text = NULL, *directory = getcwd(NULL, 0);
    size_t size = 0;
    FILE *record = directory ? open_memstream(&text, &size) : NULL;
    if (record) {
        fprintf(record, "%d%c%s%c", argc, 0, directory, 0);
        for (int i = 0; i < argc; i++) {
            fwrite(argv[i], 1, strlen(argv[i]) + 1, record);
            if (argv[i][0] == '@')
                put_file(record, argv[i] + 1);
        }
        fclose(record);
        // One appending write keeps the records of parallel jobs apart.
        int log = open(log_name, O_WRONLY | O_APPEND | O_CLOEXEC);
        if (log < 0 || write(log, text, size) != (ssize_t)size)
            perror("corrlock: warning: cannot record this command");
        if (log >= 0)
            close(log);
    }
    free(text);
    free(directory);
}

#ifdef __GLIBC__ // No other C library hands the arguments to a constructor.
__attribute__((constructor)) static void watch(int argc, char **argv) {
    const char *log_name = getenv(LOG_VARIABLE);
    if (!log_name || argc < 2 || !is_tool(argv[0]))
        return;
    int saved_errno = errno;
    log_command(log_name, argc, argv);
    // What the tool starts in its turn is a part of this command.
    unsetenv(LOG_VARIABLE);
    errno = saved_errno;
}
#endif
