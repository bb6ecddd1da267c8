"""Scenes in which threads are ordered without a common lock, each right or with one subtle slip.

A scene is the code at file scope, and what `main` does. `@` stands for a fresh name. No scene can deadlock, and each
has ended all of its threads when it is over.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Choices:
    pick: Callable[..., str]
    # Whether to slip now.
    slip: Callable[[], bool]
    # A statement that reads or writes an `int`.
    access: Callable[[str, bool], str]

    def either(self, right: str, *wrong: str) -> str:
        return self.pick(*wrong) if self.slip() else right

    def write(self, value: str = "@_n") -> str:
        return self.access(value, True)

    def read(self, value: str = "@_n") -> str:
        return self.access(value, False)


Scene = tuple[str, str]

STATE = "static int @_n, @_flag; static pthread_t @_t[3]; static pthread_mutex_t @_lock; static pthread_cond_t @_cond;"
LOCK, UNLOCK = "pthread_mutex_lock(&@_lock);", "pthread_mutex_unlock(&@_lock);"


def routine(name: str, body: str) -> str:
    return f"static void *@_{name}(void *arg) {{ int seen = 0; {body} return NULL; }}"


def start(index: int, name: str, argument: str = "NULL") -> str:
    return f"pthread_create(&@_t[{index}], NULL, @_{name}, {argument});"


def join(*indices: int) -> str:
    return "".join(f"pthread_join(@_t[{index}], NULL);" for index in indices)


def hand_off(c: Choices, state: str, set_up: str, post: str, wait: str, *bad_waits: str) -> Scene:
    """One side writes and posts, and the other waits and uses."""
    giver = c.either(c.write() + post, post + c.write(), c.write() + post + c.write())
    taker = c.either(wait + c.write(), c.read() + wait, *(bad + c.write() for bad in bad_waits))
    child, parent = (giver, taker) if c.pick("child", "parent") == "child" else (taker, giver)
    scope = STATE + state + routine("child", child)
    if c.slip():
        scope += routine("rival", post)
        return scope, set_up + start(1, "rival") + start(0, "child") + parent + join(0, 1)
    return scope, set_up + start(0, "child") + parent + join(0)


def predicate(c: Choices) -> Scene:
    def change(value: int) -> str:
        return f"{LOCK} @_flag = {value}; pthread_cond_broadcast(&@_cond); {UNLOCK}"

    def wait(test: str) -> str:
        return f"{LOCK} while ({test}) {{ pthread_cond_wait(&@_cond, &@_lock); }} {UNLOCK}"

    return hand_off(c, "", c.either("", change(1)), change(1), wait("!@_flag"), wait("@_flag > 1"), LOCK + UNLOCK)


def waiters(c: Choices) -> Scene:
    wait = f"{LOCK} while (!@_flag) {{ pthread_cond_wait(&@_cond, &@_lock); }} {UNLOCK}"
    go = f"{c.write()} {LOCK} @_flag = 1; pthread_cond_broadcast(&@_cond); {UNLOCK}"
    scope = STATE + routine("child", wait + c.either(c.read(), c.write()))
    return scope, start(0, "child") + start(1, "child") + go + join(0, 1)


def semaphore(c: Choices) -> Scene:
    set_up = f"sem_init(&@_sem, 0, {c.either('0', '1')});"
    wait = c.pick("sem_wait(&@_sem);", "while (sem_trywait(&@_sem)) { sched_yield(); }")
    return hand_off(c, "static sem_t @_sem;", set_up, "sem_post(&@_sem);", wait, "sem_trywait(&@_sem);")


def flag(c: Choices) -> Scene:
    def wait(order: str) -> str:
        return f"while (!__atomic_load_n(&@_flag, __ATOMIC_{order})) {{ sched_yield(); }}"

    post = f"__atomic_store_n(&@_flag, 1, __ATOMIC_{c.either('RELEASE', 'RELAXED')});"
    return hand_off(c, "", "", post, wait("ACQUIRE"), wait("RELAXED"))


def barrier(c: Choices) -> Scene:
    wait = "pthread_barrier_wait(&@_barrier);"

    def rounds(body: str) -> str:
        return f"for (int i = 0; i < 3; i++) {{ {body} }}"

    child = rounds(c.either(wait + c.read() + wait, wait + wait + c.read(), wait + c.write() + wait))
    parent = rounds(c.either(c.write() + wait + wait, wait + c.write() + wait))
    scope = STATE + "static pthread_barrier_t @_barrier;" + routine("child", child)
    set_up = f"pthread_barrier_init(&@_barrier, NULL, {c.either('3', '1')});"
    return scope, set_up + start(0, "child") + start(1, "child") + parent + join(0, 1)


def spin_lock(c: Choices) -> Scene:
    attempt = c.pick("!__sync_lock_test_and_set(&@_flag, 1)", "__sync_bool_compare_and_swap(&@_flag, 0, 1)")
    take, drop = "while (!@_try()) { sched_yield(); }", "__sync_lock_release(&@_flag);"
    relaxed = "while (__atomic_exchange_n(&@_flag, 1, __ATOMIC_RELAXED)) { sched_yield(); }"
    body = c.either(
        take + c.write() + drop,
        take + drop + c.write(),
        relaxed + c.write() + drop,
        f"int won = @_try(); {c.write()} if (won) {{ {drop} }} {c.write()}",
    )
    scope = STATE + f"static int @_try(void) {{ return {attempt}; }}" + routine("child", body)
    return scope, start(0, "child") + start(1, "child") + join(0, 1)


def parents_lock(c: Choices) -> Scene:
    scope = STATE + routine("rival", LOCK + c.write() + UNLOCK) + routine("child", c.write())
    rest = c.either(join(0) + UNLOCK, UNLOCK + join(0), c.write() + join(0) + UNLOCK, UNLOCK + LOCK + join(0) + UNLOCK)
    return scope, start(1, "rival") + LOCK + start(0, "child") + rest + join(1)


def gate(c: Choices) -> Scene:
    child = c.either(LOCK + UNLOCK + c.write(), c.write() + LOCK + UNLOCK)
    rest = c.either(c.write() + UNLOCK, UNLOCK + c.write(), UNLOCK + LOCK + c.write() + UNLOCK)
    return STATE + routine("child", child), LOCK + start(0, "child") + rest + join(0)


def sibling_join(c: Choices) -> Scene:
    second = c.either(join(0) + c.write(), c.write() + join(0))
    last = c.either(join(1) + c.write(), c.write() + join(1))
    scope = STATE + routine("first", c.write()) + routine("second", second)
    return scope, start(0, "first") + start(1, "second") + last


def flagged_join(c: Choices) -> Scene:
    begin = "static void @_begin(void) { if (pthread_create(&@_t[0], NULL, @_child, NULL) == 0) { @_flag = 1; } }"
    end = f"static void @_end(void) {{ if (@_flag) {{ {join(0)} }} }}"
    rest = c.either(
        "@_end();" + c.write(),
        "@_flag = 0; @_end();" + c.write() + join(0),
        f"@_t[1] = @_t[0]; {start(0, 'idle')} @_end(); {c.write()} {join(1)}",
    )
    return STATE + routine("child", c.write()) + routine("idle", "") + begin + end, "@_begin();" + rest


def first_use(c: Choices) -> Scene:
    prepare = f"static void @_prepare(void) {{ int seen = 0; if (!@_flag) {{ {c.write()} @_flag = 1; }} }}"
    scope = STATE + prepare + routine("child", "@_prepare();" + c.read())
    return scope, c.either("@_prepare();", "") + start(0, "child") + start(1, "child") + join(0, 1)


def elements(c: Choices) -> Scene:
    index = c.pick("(long)arg", "__sync_fetch_and_add(&@_flag, 1)")
    body = f"long at = {index}; {c.write('@_cells[' + c.either('at', 'at / 2') + ']')}"
    body += c.either("", c.read("@_cells[at + 1]"))
    loop = "for (long i = 0; i < 3; i++) { pthread_create(&@_t[i], NULL, @_child, (void *)i); }"
    joins = "for (long i = 0; i < 3; i++) { pthread_join(@_t[i], NULL); }"
    return STATE + "static int @_cells[4];" + routine("child", body), loop + joins


def queue(c: Choices) -> Scene:
    unlink = c.either("@_head = job->next;", "")
    take = f"{LOCK} job = @_head; if (job) {{ {unlink} }} {UNLOCK}"
    child = f"struct @_job *job = NULL; while (!job) {{ {take} sched_yield(); }} {c.write('job->n')}"
    put = f"{LOCK} job->next = @_head; @_head = job; {UNLOCK}"
    fill = c.either(c.write("job->n") + put, put + c.write("job->n"))
    produce = f"for (int i = 0; i < 2; i++) {{ struct @_job *job = calloc(1, sizeof *job); {fill} }}"
    scope = STATE + "struct @_job { struct @_job *next; int n; }; static struct @_job *@_head;"
    return scope + routine("child", child), start(0, "child") + start(1, "child") + produce + join(0, 1)


# Even their right forms are only doubts, and so findings at `low`.
DOUBTFUL = [first_use, elements, queue]
SIGNALS = [predicate, semaphore, flag]
SCENES = [*SIGNALS * 2, waiters, barrier, spin_lock, parents_lock, gate, sibling_join, flagged_join, *DOUBTFUL]
