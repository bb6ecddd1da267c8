"""Writes a kernel module or a pthread program of any size, with the shapes that make an analysis grow faster than its input."""

from __future__ import annotations

import random
from pathlib import Path

FUNCTIONS_PER_FILE = 100
FIELDS_PER_FILE = 20
BRANCHES = 100
# A program's analysis is done for each thread, so its threads stay this many while its code grows.
THREADS = 4
PTHREAD_API = """#include <pthread.h>
#define LOCK pthread_mutex_t
#define lock_it pthread_mutex_lock
#define unlock_it pthread_mutex_unlock
"""
WORK_TWICE = "int main(void) { pthread_t t; pthread_create(&t, 0, work, 0); work(0); }"
KERNEL_API = """struct mutex { long owner; };
void mutex_lock(struct mutex *);
void mutex_unlock(struct mutex *);
#define LOCK struct mutex
#define lock_it mutex_lock
#define unlock_it mutex_unlock
"""


def function(file: int, index: int, files: int, chance: random.Random) -> str:
    """Calls run down each file and on into the next, and one in each file leads back: a deep, recursive graph."""
    field = f"d->field{chance.randrange(FIELDS_PER_FILE * files)}"
    last = index == FUNCTIONS_PER_FILE - 1
    callee = f"step{(file + 1) % files}_0" if last else f"step{file}_{index + 1}"
    branches = BRANCHES if index == 0 else 2
    return "\n".join(
        [
            f"int {callee}(struct device *d, int n);",
            f"int step{file}_{index}(struct device *d, int n) {{",
            "    lock_it(&d->lock);",
            *(f"    if (n % {branch + 2} == 1) {field} += {branch};" for branch in range(branches)),
            f"    if ({field} < 0) {{ unlock_it(&d->lock); return -1; }}",
            "    unlock_it(&d->lock);",
            f"    return n > 0 ? {callee}(d, n - 1) : 0;",
            "}\n",
        ]
    )


def write_parts(folder: Path, files: int, api: str) -> None:
    """Each file has an entry point of its own."""
    chance = random.Random(1)
    folder.mkdir(parents=True)
    fields = "".join(f"    int field{index};\n" for index in range(FIELDS_PER_FILE * files))
    (folder / "device.h").write_text(f"{api}struct device {{\n    LOCK lock;\n{fields}}};\n")
    for file in range(files):
        functions = "".join(function(file, index, files, chance) for index in range(FUNCTIONS_PER_FILE))
        entry = f"void *entry{file}(void *d) {{ step{file}_0(d, 1000); return 0; }}\n"
        (folder / f"part{file}.c").write_text(f'#include "device.h"\n{functions}{entry}')


def write_module(folder: Path, files: int) -> list[Path]:
    """To be checked with -D__KERNEL__."""
    write_parts(folder, files, KERNEL_API)
    return sorted(folder.glob("*.c"))


def write_program(folder: Path, files: int) -> list[Path]:
    write_parts(folder, files, PTHREAD_API)
    entries = [f"entry{thread * files // THREADS}" for thread in range(THREADS)]
    declarations = "".join(f"void *{entry}(void *);\n" for entry in entries)
    starts = "".join(f"    pthread_create(&id, 0, {entry}, &device);\n" for entry in entries)
    (folder / "main.c").write_text(
        f'#include "device.h"\n{declarations}'
        "static struct device device = { PTHREAD_MUTEX_INITIALIZER };\n"
        f"int main(void) {{\n    pthread_t id;\n{starts}    return device.field0;\n}}\n"
    )
    return sorted(folder.glob("*.c"))


def write_file(folder: Path, *lines: str) -> list[Path]:
    folder.mkdir(parents=True)
    (folder / "main.c").write_text(PTHREAD_API + "static LOCK lock;\nint next(void);\n" + "\n".join(lines) + "\n")
    return [folder / "main.c"]


def guarded(statement: str) -> str:
    return f"lock_it(&lock); {statement}; unlock_it(&lock);"


def write_threads(folder: Path, size: int) -> list[Path]:
    """Threads that share one tree of functions."""
    threads, functions = range(3 * size), 200

    def node(index: int) -> str:
        calls = "".join(f" f{child}();" for child in (2 * index + 1, 2 * index + 2) if child < functions)
        return f"static int n{index}; static void f{index}(void) {{ {guarded(f'n{index}++')}{calls} }}"

    return write_file(
        folder,
        *map(node, reversed(range(functions))),
        *(f"static void *t{thread}(void *a) {{ f0(); return a; }}" for thread in threads),
        "int main(void) { pthread_t t;",
        *(f"pthread_create(&t, 0, t{thread}, 0);" for thread in threads),
        "}",
    )


def write_cases(folder: Path, size: int) -> list[Path]:
    """A loop around one switch."""
    return write_file(
        folder,
        "static int n; static void *work(void *a) { for (;;) switch (next()) {",
        *(f"case {case}: {guarded(f'n = {case}')} break;" for case in range(60 * size)),
        "} }",
        WORK_TWICE,
    )


def write_table(folder: Path, size: int) -> list[Path]:
    """A loop around one dispatch table."""
    entries = range(60 * size)
    return write_file(
        folder,
        "static int n;",
        *(f"static void h{entry}(void) {{ {guarded(f'n = {entry}')} }}" for entry in entries),
        f"static void (*const table[])(void) = {{ {', '.join(f'h{entry}' for entry in entries)} }};",
        "static void *work(void *a) { for (;;) table[next()](); }",
        WORK_TWICE,
    )
