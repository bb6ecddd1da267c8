"""Draws places for locking faults from the compiled lines of kernel modules."""

from __future__ import annotations

import random
import re
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from harness import faults
from harness.product import Json

DEFAULT_COUNTS = {"dropped-section": 100, "dropped-unlock": 120, "swapped-order": 30, "sleeping-allocation": 50}


@dataclass(frozen=True)
class Planting:
    module: str
    entry: Json
    fault: faults.Fault


def read(entry: Json) -> str:
    return Path(entry["file"]).read_text(encoding="latin-1")


def flags(entry: Json) -> list[str]:
    """The command without its source, and without whatever writes a file."""
    kept, words = [], iter(entry["arguments"])
    for word in words:
        if word in ("-o", "-MF", "-MT", "-MQ"):
            next(words, None)
        elif not word.startswith(("-Wp,-M", "-M")) and not word.endswith(".c") and word != "-c":
            kept.append(word)
    return kept


def compiled_lines(entry: Json) -> set[int]:
    """The lines that the preprocessor keeps, or no line if it fails."""
    command = [*flags(entry), "-E", entry["file"]]
    done = subprocess.run(command, cwd=entry["directory"], capture_output=True, encoding="latin-1", check=False)
    if done.returncode:
        print(f"left out, since it cannot be preprocessed: {entry['file']}", file=sys.stderr)
        return set()
    pieces = re.split(r'^# (\d+) "(.*)".*\n', done.stdout, flags=re.MULTILINE)
    return {
        number
        for first, file, text in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True)
        if file == entry["file"]
        for number, line in enumerate(text.split("\n"), int(first))
        if line.strip()
    }


def choose(modules: dict[str, list[Json]], wanted: Counter[str], per_file: int, seed: int) -> list[Planting]:
    chance = random.Random(seed)
    units = [(name, entry) for name, entries in modules.items() for entry in entries]
    chance.shuffle(units)
    chosen = []
    for name, entry in units:
        if not +wanted:
            break
        possible = [fault for fault in faults.find(read(entry)) if wanted[fault.kind] > 0]
        compiled = compiled_lines(entry) if possible else set()
        chance.shuffle(possible)
        for kind in faults.RULES:
            fitting = [fault for fault in possible if fault.kind == kind and fault.edits.keys() <= compiled]
            for fault in fitting[: min(per_file, wanted[kind])]:
                chosen.append(Planting(name, entry, fault))
                wanted[kind] -= 1
    return chosen
