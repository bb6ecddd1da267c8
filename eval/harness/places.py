"""The ways in which a generated program lays out an integer and its lock.

In the C text, `;` ends a line, `@` stands for a name of the layout's own, and `LOCK` for the lock's type.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """After `prepare`, `lock` points to the lock that is held for `value`."""

    value: str
    lock: str
    prepare: str = ""


@dataclass(frozen=True)
class Layout:
    declare: str
    # Run by main before any thread. INIT(x) initialises a lock.
    set_up: str
    # These agree on which lock guards what.
    right: tuple[Place, ...]
    # These do not.
    wrong: tuple[Place, ...] = ()


OBJECT = "struct @_t { LOCK lock; int a; int b; struct @_t *next; };"
NEW = "static struct @_t *@_new(struct @_t *next) { struct @_t *o = calloc(1, sizeof *o); INIT(&o->lock);"
NEW += "o->next = next; return o; }"
INDEX = "int k = input() % 2;"
EACH = "for (int i = 0; i < 2; i++)"

LAYOUTS = (
    # Globals, by name and through pointers and integers.
    Layout(
        "static int @; static int *@_alias; static uintptr_t @_address; static LOCK @_lock; static LOCK *@_via;",
        "INIT(&@_lock); @_alias = &@; @_address = (uintptr_t)&@; @_via = &@_lock;",
        (Place("@", "&@_lock"), Place("@", "@_via"), Place("*@_alias", "&@_lock"), Place("*(int *)@_address", "@_via")),
    ),
    # A choice between two variables, and between two locks.
    Layout(
        "static int @_a; static int @_b; static LOCK @_lock; static LOCK @_other;",
        "INIT(&@_lock); INIT(&@_other);",
        (
            Place("@_a", "&@_lock"),
            Place("@_b", "&@_lock"),
            Place("*p", "&@_lock", "int *p = input() % 2 ? &@_a : &@_b;"),
        ),
        (Place("@_a", "&@_other"), Place("@_a", "m", "LOCK *m = input() % 2 ? &@_lock : &@_other;")),
    ),
    # Fields, also from a member back to its struct, and through a struct with the same prefix.
    Layout(
        OBJECT + "struct @_head { LOCK lock; int a; }; static struct @_t @; static int *@_member;",
        "INIT(&@.lock); @_member = &@.b;",
        (
            Place("@.a", "&@.lock"),
            Place("@.b", "&@.lock"),
            Place("o->a", "&o->lock", "struct @_t *o = (void *)((char *)@_member - offsetof(struct @_t, b));"),
            Place("o->a", "&o->lock", "struct @_head *o = (struct @_head *)&@;"),
        ),
    ),
    # A union.
    Layout(
        "static union { int a; struct { int low; int high; } b; int c[2]; } @; static LOCK @_lock;",
        "INIT(&@_lock);",
        (
            Place("@.a", "&@_lock"),
            Place("@.b.low", "&@_lock"),
            Place("@.b.high", "&@_lock"),
            Place("@.c[1]", "&@_lock"),
        ),
    ),
    # An array under one lock.
    Layout(
        "static int @[2]; static LOCK @_lock;",
        "INIT(&@_lock);",
        (
            Place("@[0]", "&@_lock"),
            Place("@[1]", "&@_lock"),
            Place("@[k]", "&@_lock", INDEX),
            Place("*p", "&@_lock", "int *p = @; p++;"),
        ),
    ),
    # An array of locks.
    Layout(
        "static int @[2]; static LOCK @_locks[2];",
        EACH + "{ INIT(&@_locks[i]); }",
        (Place("@[k]", "&@_locks[k]", INDEX), Place("*(@ + k)", "@_locks + k", INDEX), Place("@[1]", "&@_locks[1]")),
        (Place("@[1 - k]", "&@_locks[k]", INDEX), Place("@[0]", "&@_locks[1]"), Place("@[k]", "&@_locks[0]", INDEX)),
    ),
    # An array of objects.
    Layout(
        OBJECT + "static struct @_t @[2];",
        EACH + "{ INIT(&@[i].lock); }",
        (Place("@[k].a", "&@[k].lock", INDEX), Place("o->a", "&o->lock", "struct @_t *o = &@[input() % 2];")),
        (Place("@[!k].a", "&@[k].lock", INDEX), Place("o[1].a", "&o->lock", "struct @_t *o = @;")),
    ),
    # Two objects from one constructor, also through an accessor and a `void *`.
    Layout(
        OBJECT + NEW + "static struct @_t *@; static void *@_other; static struct @_t *@_get(void) { return @; }",
        "@ = @_new(NULL); @_other = @_new(NULL);",
        (
            Place("@->a", "&@->lock"),
            Place("@_get()->a", "&@_get()->lock"),
            Place("o->a", "&o->lock", "struct @_t *o = @_other;"),
        ),
        (Place("@->a", "&o->lock", "struct @_t *o = @_other;"),),
    ),
    # A ring of nodes.
    Layout(
        OBJECT + NEW + "static struct @_t *@;",
        EACH + "{ @ = @_new(@); } @->next->next = @;",
        (
            Place("o->a", "&o->lock", "struct @_t *o = @; for (int n = input() % 2; n; n--) { o = o->next; }"),
            Place("@->next->a", "&@->next->lock"),
            Place("@->a", "&@->lock"),
        ),
        (Place("@->next->a", "&@->lock"), Place("o->a", "m", "struct @_t *o = @; LOCK *m = &o->lock; o = o->next;")),
    ),
    # The lock and the data both behind pointer fields. The last box shares its data with the first.
    Layout(
        "struct @_t { LOCK *lock; int *data; }; static struct @_t @[2]; static struct @_t @_copy;",
        EACH + "{ @[i].lock = calloc(1, sizeof(LOCK)); INIT(@[i].lock); @[i].data = calloc(1, sizeof(int)); }"
        "@_copy = @[0]; @_copy.lock = @[1].lock;",
        (Place("*@[k].data", "@[k].lock", INDEX), Place("*o->data", "o->lock", "struct @_t *o = &@[0];")),
        (Place("*o->data", "o->lock", "struct @_t *o = &@_copy;"),),
    ),
    # A local of main, handed out through an output argument.
    Layout(
        "static int *@; static LOCK @_lock; static void @_get(int **out) { *out = @; }",
        "int @_local = 0; @ = &@_local; INIT(&@_lock);",
        (Place("*@", "&@_lock"), Place("*p", "&@_lock", "int *p; @_get(&p);")),
    ),
)
