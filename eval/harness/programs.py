"""Generates small pthread programs that end. About half are free of races by construction; the others slip.

No lock is taken under another, and every wait is answered, so none can deadlock. Each name at file scope ends in the program's number, so
that many programs can share a translation unit.
"""

from __future__ import annotations

import random
import re
from collections.abc import Callable
from dataclasses import dataclass

from harness import orders
from harness.places import LAYOUTS, Layout

# Makes a statement. The argument says that no other thread runs, so that it needs no protection.
Use = Callable[[bool], str]


@dataclass(frozen=True)
class Kind:
    type: str
    init: str
    lock: str
    read_lock: str
    trylock: str
    unlock: str


def kind(type_name: str, prefix: str, attributes: str, *operations: str) -> Kind:
    return Kind(type_name, rf"{prefix}_init(\1, {attributes});", *(f"{prefix}_{name}" for name in operations))


MUTEX = kind("pthread_mutex_t", "pthread_mutex", "NULL", "lock", "lock", "trylock", "unlock")
RWLOCK = kind("pthread_rwlock_t", "pthread_rwlock", "NULL", "wrlock", "rdlock", "trywrlock", "unlock")
SPINLOCK = kind("pthread_spinlock_t", "pthread_spin", "0", "lock", "lock", "trylock", "unlock")


@dataclass(frozen=True)
class Program:
    number: int
    source: str
    # How often it broke its own discipline. With none, it has no race.
    slips: int
    # If the source is a library: the `main` that follows it when it is run, and that corrlock does not see.
    driver: str = ""
    # It relies on something that corrlock names as a doubt and never proves.
    is_doubtful: bool = False


def lay_out(code: str) -> str:
    """One statement a line, so that a line stands for an access."""
    lines, depth = [], 0
    for piece in re.findall(r"(?:for \([^;]*;[^;]*;|[^;{}])*(?:;|\{|\}(?:;| else \{)?)", code):
        line = piece.strip()
        depth -= line.startswith("}")
        lines.append("    " * depth + line)
        depth += line.endswith("{")
    return "\n".join(lines) + "\n"


class Generator:
    def __init__(self, seed: int, number: int) -> None:
        self.chance = random.Random(f"{seed}/{number}")
        self.number = number
        self.carelessness = self.chance.choice([0, 0, 0, 0.1, 0.2, 0.3])
        self.slips = 0
        self.is_doubtful = False
        self.names = 0
        self.file_scope = ""
        self.set_up = ""
        self.helpers: dict[str, str] = {}
        makers = [self.guarded] * 7 + [self.atomic, self.constant, self.once, self.thread_local, self.published]
        self.uses = [self.chance.choice(makers)() for _ in range(self.chance.randint(1, 3))]

    def pick(self, *options: str) -> str:
        return self.chance.choice(options)

    def slip(self) -> bool:
        slipped = self.chance.random() < self.carelessness
        self.slips += slipped
        return slipped

    def declare(self, stem: str, code: str) -> str:
        """Puts `code` at file scope, with a fresh name for `@`."""
        self.names += 1
        name = f"{stem}{self.names}_{self.number}"
        self.file_scope += code.replace("@", name)
        return name

    def helper(self, stem: str, code: str) -> str:
        """Mostly one function for all callers, which needs context sensitivity."""
        if code not in self.helpers or self.chance.random() < 0.3:
            self.helpers[code] = self.declare(stem, code)
        return self.helpers[code]

    def access(self, value: str, writes: bool) -> str:
        if not writes:
            form = self.pick("seen += V;", "seen += V;", "memcpy(&seen, &V, sizeof seen);", "")
            peek = "static int @(int *p) { return *p; }"
            return form.replace("V", value) or f"seen += {self.helper('peek', peek)}(&{value});"
        if self.chance.random() < 0.6:
            return self.pick("V += 1;", "V = seen;", "++V;", "memset(&V, 0, sizeof(int));").replace("V", value)
        bump = self.pick(
            "static void @(int *p) { ++*p; }",
            "static void @(void *p) { *(int *)p = 1; }",
            "static void @_to(int *p) { *p = 2; } static void (*@)(int *) = @_to;",
            "static void @_at(int *p, int n) { if (n) { @_at(p, n - 1); } else { *p = 3; } }"
            "static void @(int *p) { @_at(p, 2); }",
            "struct @_t { int *p; }; static struct @_t @_box(int *p) { struct @_t box; box.p = p; return box; }"
            "static void @(int *p) { *@_box(p).p = 5; }",
            "static void @_each(int n, ...) { __builtin_va_list list; __builtin_va_start(list, n);"
            "*__builtin_va_arg(list, int *) = 6; __builtin_va_end(list); } static void @(int *p) { @_each(1, p); }",
            "static int *@_same(int *p) { return p; } static void @(int *p) { *@_same(p) = 4; }",
        )
        return f"{self.helper('bump', bump)}(&{value});"

    def locking(self, lock_kind: Kind, function: str, lock: str) -> str:
        form = self.pick(
            "",
            "",
            f"static void @({lock_kind.type} *m) {{ {function}(m); }}",
            f"static int (*@)({lock_kind.type} *) = {function};",
        )
        return f"{self.helper('wrap', form) if form else function}({lock});"

    def section(self, lock_kind: Kind, lock: str, value: str) -> str:
        """An access under the lock, or one of the ways to get that wrong."""
        writes = self.chance.random() < 0.7
        slipped = self.slip()
        if self.chance.random() < 0.15:
            body = f"if (!bare) {{ {lock_kind.lock}(m); }} ++*p; if (!bare) {{ {lock_kind.unlock}(m); }}"
            add = self.helper("add", f"static void @({lock_kind.type} *m, int *p, int bare) {{ {body} }}")
            return f"{add}({lock}, &{value}, {int(slipped)});"
        access = self.access(value, writes)
        take = self.locking(lock_kind, lock_kind.lock if writes else lock_kind.read_lock, lock)
        drop = self.locking(lock_kind, lock_kind.unlock, lock)
        attempt, toss = f"{lock_kind.trylock}({lock})", "int on = input() % 2;"
        if slipped:
            return self.pick(
                access,
                access + take + drop,
                take + drop + access,
                f"{lock_kind.read_lock}({lock}); {access} {drop}",
                f"int busy = {attempt}; {access} if (!busy) {{ {drop} }}",
                f"{toss} if (on) {{ {take} }} {access} if (on) {{ {drop} }}",
                f"{take} for (int i = 0; i < 2; i++) {{ {access} if (i == 0) {{ {drop} }} }}",
                f"{toss} int held = on; if (on) {{ {take} }} on = !on; if (on) {{ {access} }} if (held) {{ {drop} }}",
            )
        return self.pick(
            *[take + access + drop] * 3,
            f"if ({attempt} == 0) {{ {access} {drop} }}",
            f"{toss} if (on) {{ {take} }} if (on) {{ {access} }} if (on) {{ {drop} }}",
            f"for (int i = 0; i < 2; i++) {{ {take} {access} {drop} }}",
        )

    def memory(self, lock_kind: Kind) -> tuple[Layout, Callable[[str], str]]:
        """A new piece of shared memory, and what turns its layout's text into C."""
        layout = self.chance.choice(LAYOUTS)

        def typed(code: str) -> str:
            return re.sub(r"INIT\(([^;]*)\);", lock_kind.init, code).replace("LOCK", lock_kind.type)

        name = self.declare("data", typed(layout.declare))
        self.set_up += typed(layout.set_up).replace("@", name)
        return layout, lambda code: typed(code).replace("@", name)

    def guarded(self) -> Use:
        lock_kind = self.chance.choice([MUTEX, MUTEX, MUTEX, RWLOCK, SPINLOCK])
        layout, spell = self.memory(lock_kind)

        def use(alone: bool) -> str:
            place = self.chance.choice(layout.wrong if layout.wrong and self.slip() else layout.right)
            value, lock = spell(place.value), spell(place.lock)
            return spell(place.prepare) + (self.access(value, True) if alone else self.section(lock_kind, lock, value))

        return use

    def lock_free(self, *forms: str) -> Use:
        layout, spell = self.memory(MUTEX)

        def use(alone: bool) -> str:
            place = self.chance.choice(layout.right)
            value = spell(place.value)
            plain = alone or self.slip()
            return spell(place.prepare) + (self.access(value, True) if plain else self.pick(*forms).replace("V", value))

        return use

    def atomic(self) -> Use:
        return self.lock_free(
            "__atomic_fetch_add(&V, 1, __ATOMIC_RELAXED);",
            "seen += __atomic_load_n(&V, __ATOMIC_RELAXED);",
            "__sync_fetch_and_or(&V, 1);",
        )

    def constant(self) -> Use:
        return self.lock_free("seen += V;")

    def once(self) -> Use:
        name = self.declare("lazy", "static int @; static pthread_once_t @_once; static void @_init(void) { @ = 1; }")
        wait = f"pthread_once(&{name}_once, {name}_init);"

        def use(_alone: bool) -> str:
            if self.slip():
                return self.pick(self.access(name, False) + wait, wait + self.access(name, True))
            return wait + self.access(name, False)

        return use

    def thread_local(self) -> Use:
        name = self.declare("mine", "static _Thread_local int @; static int *@_of_main;")
        self.set_up += f"{name}_of_main = &{name};"
        return lambda _alone: self.access(f"*{name}_of_main" if self.slip() else name, True)

    def published(self) -> Use:
        name = self.declare(
            "list",
            "struct @_t { struct @_t *next; int a; }; static struct @_t *@; static pthread_mutex_t @_lock;"
            "static void @_push(struct @_t *o) { pthread_mutex_lock(&@_lock); o->next = @; @ = o;"
            "pthread_mutex_unlock(&@_lock); }",
        )

        def use(_alone: bool) -> str:
            fill, push = self.access("o->a", True), f"{name}_push(o);"
            produce = f"struct {name}_t *o = calloc(1, sizeof *o);" + (push + fill if self.slip() else fill + push)
            walk = f"for (struct {name}_t *n = {name}; n; n = n->next) {{ {self.access('n->a', True)} }}"
            return f"{produce} pthread_mutex_lock(&{name}_lock); {walk} pthread_mutex_unlock(&{name}_lock);"

        return use

    def work(self, least: int, most: int, alone: bool = False) -> str:
        count = self.chance.randint(least, most)
        return "".join(f"{{ {self.chance.choice(self.uses)(alone)} }}" for _ in range(count))

    def thread(self, extra: str = "") -> str:
        return self.declare(
            "thread", f"static void *@(void *arg) {{ int seen = 0; {extra} {self.work(1, 3)} return NULL; }}"
        )

    def team(self) -> tuple[str, list[str]]:
        """The code that starts some threads, and the steps that join them."""
        handles = self.declare("handles", "static pthread_t @[3];")
        join = [f"pthread_join({handles}[{index}], NULL);" for index in range(3)]
        style = self.pick("single", "pair", "helper", "nested", "reused", "loop", "loop", "arguments", "arguments")
        if style in ("loop", "arguments"):
            return self.looped_team(handles, style == "arguments")

        def start(index: int, function: str) -> str:
            return f"pthread_create(&{handles}[{index}], NULL, {function}, NULL);"

        child = self.thread()
        if style == "single":
            return start(0, child), join[:1]
        if style == "pair":
            return start(0, child) + start(1, child), join[:2]
        if style == "reused":
            return f"{start(0, child)} {handles}[1] = {handles}[0]; {start(0, child)}", join[:2]
        if style == "helper":
            spawn = "static void @(pthread_t *t, void *(*f)(void *)) { pthread_create(t, NULL, f, NULL); }"
            spawn = self.helper("spawn", spawn)
            return f"{spawn}(&{handles}[0], {child}); {spawn}(&{handles}[1], {self.thread()});", join[:2]
        if self.chance.random() < 0.5:
            return start(0, self.thread(start(1, child))), join[:2]
        return start(0, self.thread(start(1, child) + self.work(1, 1) + join[1])), join[:1]

    def looped_team(self, handles: str, with_arguments: bool) -> tuple[str, list[str]]:
        own, give, after = "", "int *p = NULL;", ""
        if with_arguments:
            own = self.access("*(int *)arg", True)
            slots = self.declare("slots", "static int @[4];")
            give = self.pick(f"int *p = &{slots}[i]; *p = i;", "int *p = calloc(1, sizeof *p); *p = i;")
            if self.slip():
                give = self.pick(f"int *p = &{slots}[i / 2];", f"int *p = {slots};", f"int *p = &{slots}[i % 2];")
            elif self.slip():
                after = self.access("*p", True)
            elif self.slip():
                give, own = f"int *p = &{slots}[i];", own + self.access("((int *)arg)[1]", True)
        create = f"pthread_create(&{handles}[i], NULL, {self.thread(own)}, p);"
        every = "for (int i = 0; i < 3; i++) {"
        loops = self.chance.choice(
            [
                *[[every]] * 5,
                ["for (int i = 0; i < 2; i++) {", "for (int i = 2; i < 3; i++) {"],
                ["for (int i = 0; i < 3; i += 2) {", "for (int i = 1; i < 3; i += 2) {"],
                [every + "if (i == 1) { continue; }", every + "if (i != 1) { continue; }"],
            ]
        )
        joins = [f"{loop} pthread_join({handles}[i], NULL); }}" for loop in loops]
        return f"{every} {give} {create} {after} }}", joins

    def phase(self) -> str:
        """Main starts threads, works beside them, and joins them. It slips by acting as if it were alone."""
        code = self.work(0, 1, alone=True)
        joins: list[str] = []
        for _ in range(self.chance.randint(1, 2)):
            start, steps = self.team()
            code += start + self.work(0, 1)
            joins = self.chance.choice([joins + steps, steps + joins])
        for step in joins:
            code += (self.work(1, 1, alone=True) if self.slip() else "") + step
        return code + self.work(0, 1, alone=True)

    def scene(self) -> str:
        """Threads that are ordered by something other than a common lock."""
        make = self.chance.choice(orders.SCENES)
        self.is_doubtful |= make in orders.DOUBTFUL
        scope, steps = make(orders.Choices(self.pick, self.slip, self.access))
        return "{" + steps.replace("@", self.declare("scene", scope)) + "}"

    def program(self) -> Program:
        parts = self.chance.choice([[self.phase], [self.phase] * 2, [self.scene] * 3, [self.scene, self.phase]])
        phases = "".join(part() for part in parts)
        code = f"{self.file_scope} int main(void) {{ int seen = 0; {self.set_up} {phases} return 0; }}"
        return Program(self.number, '#include "threads.h"\n' + lay_out(code), self.slips, is_doubtful=self.is_doubtful)


def generate(seed: int, number: int) -> Program:
    return Generator(seed, number).program()
