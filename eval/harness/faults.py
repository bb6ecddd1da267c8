"""Finds the places in a file of kernel code where a locking fault can be planted.

It reads text and relies on the kernel's coding style, so that the choice owes nothing to the analyser under test.
No edit moves a line.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

# The rules that count as finding each kind. Swapping a mutex with a spinlock also sleeps under the spinlock.
RULES = {
    "dropped-section": {"data-race"},
    "dropped-unlock": {"lock-leak", "double-lock"},
    "swapped-order": {"lock-order", "sleep-in-atomic"},
    "sleeping-allocation": {"sleep-in-atomic"},
}
OPERATION = re.compile(
    r"(\t+)((?:raw_spin|spin|mutex|read|write)_(?:un)?lock(?:_bh|_irq|_irqsave|_irqrestore)?"
    r"|(?:down|up)_(?:read|write))\(([^,;]+)(?:, \w+)?\);\s*$"
)
FIELD = re.compile(r"(?:->|\.)(\w+)")
WRITTEN = re.compile(
    r"(?:->|\.)(\w+)(?:\[.*?\])?\s*(?:\+\+|--|[-+|&^]?=(?!=))|list_(?:add|move)\w*\([^;]*(?:->|\.)(\w+)\);"
)
LEAVES = re.compile(r"\s*(return|goto)\b")


@dataclass(frozen=True)
class Operation:
    line: int
    depth: int
    name: str
    lock: str

    @property
    def releases(self) -> bool:
        return "unlock" in self.name or self.name.startswith("up_")


@dataclass(frozen=True)
class Section:
    function: range
    take: Operation
    # The release at the depth of the acquisition.
    end: Operation
    # All releases up to the next acquisition.
    releases: list[Operation]


@dataclass(frozen=True)
class Fault:
    kind: str
    function: range
    # The new text of each changed line.
    edits: dict[int, str]

    @property
    def line(self) -> int:
        return min(self.edits)


def functions(lines: dict[int, str]) -> Iterator[range]:
    start = None
    for number, text in lines.items():
        if text.rstrip() == "{":
            start = number
        elif text.startswith("}") and start:
            yield range(start, number + 1)
            start = None


def sections(lines: dict[int, str], function: range) -> Iterator[Section]:
    matches = ((number, OPERATION.match(lines[number])) for number in function)
    operations = [Operation(number, len(found[1]), found[2], found[3]) for number, found in matches if found]
    for index, take in enumerate(operations):
        if take.releases:
            continue
        releases = []
        for later in operations[index + 1 :]:
            if later.lock == take.lock:
                if not later.releases:
                    break
                releases.append(later)
        end = next((release for release in releases if release.depth <= take.depth), None)
        if end and end.depth == take.depth:
            block_ends = re.compile(rf"\t{{0,{take.depth - 1}}}(\}}|case |default:)")
            if not any(block_ends.match(lines[number]) for number in range(take.line, end.line)):
                yield Section(function, take, end, releases)


def faults_within(lines: dict[int, str], section: Section) -> Iterator[Fault]:
    body = range(section.take.line + 1, section.end.line)
    released = {release.line for release in section.releases}
    if any("->" in lines[number] for number in body if number not in released):
        yield Fault("dropped-section", section.function, dict.fromkeys([section.take.line, *released], ";"))
    held = True
    for number in body:
        if number in released and LEAVES.match(lines[number + 1]):
            yield Fault("dropped-unlock", section.function, {number: ";"})
        elif number in released:
            held = False
        elif held and "spin" in section.take.name and re.search(r"\bGFP_ATOMIC\b.*[,;)]$", lines[number]):
            edit = lines[number].replace("GFP_ATOMIC", "GFP_KERNEL")
            yield Fault("sleeping-allocation", section.function, {number: edit})


def swaps(lines: dict[int, str], found: list[Section]) -> Iterator[Fault]:
    """Only where another function keeps the old order, since a swap is no fault otherwise."""

    def order(*nested: Section) -> list[str]:
        return [re.split(r"->|[.&]", section.take.lock)[-1] for section in nested]

    pairs = [(outer, inner) for outer in found for inner in found if outer.take.line < inner.take.line < outer.end.line]
    for outer, inner in pairs:
        first, second = outer.take, inner.take
        names = order(outer, inner)
        kept = any(other[0].function != outer.function and order(*other) == names for other in pairs)
        straight = not any(LEAVES.match(lines[number]) for number in range(first.line, second.line))
        if kept and straight and first.depth == second.depth and outer.releases[0].line > second.line:
            edits = {first.line: ";", second.line: lines[second.line] + lines[first.line]}
            yield Fault("swapped-order", outer.function, edits)


def find(source: str) -> list[Fault]:
    lines = dict(enumerate(source.split("\n"), 1))
    found = [section for function in functions(lines) for section in sections(lines, function)]
    return [fault for section in found for fault in faults_within(lines, section)] + list(swaps(lines, found))


def guards_memory(source: str, fault: Fault, module: list[str]) -> bool:
    """Whether a dropped section and another of its lock in the `module` name one field, and one of them changes it."""

    def contents(text: str) -> Iterator[tuple[int, str, set[str], set[str]]]:
        lines = dict(enumerate(text.split("\n"), 1))
        for section in (section for function in functions(lines) for section in sections(lines, function)):
            body = "\n".join(lines[number] for number in range(section.take.line + 1, section.end.line))
            lock = re.split(r"->|[.&]", section.take.lock)[-1]
            written = {assigned or linked for assigned, linked in WRITTEN.findall(body)}
            yield section.take.line, lock, set(FIELD.findall(body)) - {lock}, written

    line, lock, named, written = next(found for found in contents(source) if found[0] == fault.line)
    return any(
        other_lock == lock and (named & other_written or written & other_named)
        for text in module
        for other_line, other_lock, other_named, other_written in contents(text)
        if (text, other_line) != (source, line)
    )


def plant(source: str, edits: dict[int, str]) -> str:
    return "\n".join(edits.get(number, text) for number, text in enumerate(source.split("\n"), 1))
