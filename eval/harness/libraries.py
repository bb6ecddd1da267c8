"""Generates small libraries, each with a `main` that drives it from several threads.

A library hands out objects, keeps them in a list, and has state of its own, which it sets up once. The driver keeps to
the usual contract: it uses an object from any thread between opening and closing it, and touches no memory itself.
"""

from __future__ import annotations

import re

from harness.programs import MUTEX, RWLOCK, SPINLOCK, Generator, Program, lay_out

HEADER = '#include "threads.h"\n'
PARAMETERS = "(void *first, void *second)"


class LibraryGenerator(Generator):
    def __init__(self, seed: int, number: int) -> None:
        super().__init__(seed, number)
        self.lock_kind = self.chance.choice([MUTEX, MUTEX, RWLOCK, SPINLOCK])
        self.object = self.declare(
            "object",
            f"struct @_t {{ {self.lock_kind.type} lock; int a; int b; int limit; struct @_t *next; }};"
            "static struct @_t *@_list; static pthread_mutex_t @_list_lock;",
        )
        self.entries: list[str] = []

    def under_list_lock(self, code: str) -> str:
        lock = f"&{self.object}_list_lock"
        return f"pthread_mutex_lock({lock}); {code} pthread_mutex_unlock({lock});"

    def entry(self, body: str) -> str:
        objects = f"struct {self.object}_t *o = first; struct {self.object}_t *other = second;"
        self.entries.append(self.declare("entry", f"void @{PARAMETERS} {{ int seen = 0; {objects} {body} }}"))
        return self.entries[-1]

    def own_field(self) -> str:
        """Slips by taking the lock of another object."""
        return self.section(self.lock_kind, "&other->lock" if self.slip() else "&o->lock", "o->a")

    def setting(self) -> str:
        return self.access("o->limit", self.slip())

    def every_object(self) -> str:
        """The only place where one lock is taken under another, so there is no cycle."""
        visit = self.section(self.lock_kind, "&n->lock", "n->a")
        return self.under_list_lock(
            f"for (struct {self.object}_t *n = {self.object}_list; n; n = n->next) {{ {visit} }}"
        )

    def inner_function(self) -> str:
        """A function that needs the lock. It slips by being visible, so that the driver calls it too."""
        body = self.access("o->b", True)
        if self.slip():
            inner = self.entry(body)
        else:
            start = f"int seen = 0; struct {self.object}_t *o = first;"
            inner = self.declare("inner", f"static void @{PARAMETERS} {{ {start} {body} }}")
        return f"{self.lock_kind.lock}(&o->lock); {inner}(o, other); {self.lock_kind.unlock}(&o->lock);"

    def own_state(self) -> str:
        return self.work(1, 2)

    def constructor(self) -> str:
        """Slips by writing to the object once it is in the list."""
        # What a program keeps on the stack of `main` must outlive the call here.
        set_up = re.sub(r"int \w+_local", r"static \g<0>", self.set_up)
        once = self.declare("set_up", f"static pthread_once_t @_once; static void @(void) {{ {set_up} }}")
        create = f"struct {self.object}_t *o = calloc(1, sizeof *o);" + re.sub("(.+)", self.lock_kind.init, "&o->lock")
        fill = self.access("o->a", True)
        publish = self.under_list_lock(f"o->next = {self.object}_list; {self.object}_list = o;")
        rest = publish + fill if self.slip() else fill + publish
        body = f"int seen = 0; pthread_once(&{once}_once, {once}); {create} o->limit = 1; {rest} return o;"
        return self.declare("open", f"void *@(void) {{ {body} }}")

    def destructor(self) -> str:
        """Slips by writing to the object while it is still in the list."""
        find = f"struct {self.object}_t **at = &{self.object}_list; while (*at != o) {{ at = &(*at)->next; }}"
        unlink, clear = self.under_list_lock(f"{find} *at = o->next;"), self.access("o->a", True)
        body = clear + unlink if self.slip() else unlink + clear
        return self.declare(
            "close", f"void @(void *first) {{ int seen = 0; struct {self.object}_t *o = first; {body} }}"
        )

    def calls(self, *objects: str) -> str:
        entries = self.chance.sample(self.entries, len(self.entries))
        return "".join(f"{entry}({self.pick(*objects)}, {self.pick(*objects)});" for entry in entries)

    def driver(self, opens: str, closes: str) -> str:
        shared = [f"shared_{self.number}[{index}]" for index in range(2)]
        code, starts, joins = f"static void *shared_{self.number}[2];", "", ""
        for index in range(self.chance.randint(2, 3)):
            name = f"client{index}_{self.number}"
            body = self.calls(*shared)
            if self.chance.random() < 0.5:
                body = f"void *own = {opens}(); {self.calls('own', *shared)} {closes}(own);"
            code += f"static void *{name}(void *arg) {{ {body} return NULL; }}"
            starts += f"pthread_t thread{index}; pthread_create(&thread{index}, NULL, {name}, NULL);"
            joins += f"pthread_join(thread{index}, NULL);"
        before = "".join(f"{one} = {opens}();" for one in shared)
        after = "".join(f"{closes}({one});" for one in shared)
        return f"{code} int main(void) {{ {before} {starts} {self.calls(*shared)} {joins} {after} return 0; }}"

    def program(self) -> Program:
        makers = [self.own_field, self.own_field, self.setting, self.every_object, self.inner_function, self.own_state]
        for _ in range(self.chance.randint(2, 4)):
            self.entry(self.chance.choice(makers)())
        driver = self.driver(self.constructor(), self.destructor())
        return Program(self.number, HEADER + lay_out(self.file_scope), self.slips, lay_out(driver))


def generate(seed: int, number: int) -> Program:
    return LibraryGenerator(seed, number).program()
