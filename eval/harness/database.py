"""Reads a kernel's compile_commands.json, and groups its units into modules as corrlock does."""

from __future__ import annotations

import json
import os
import shlex
import sys
from collections import defaultdict
from pathlib import Path

from harness.product import Json

MODULE_NAME = "-DKBUILD_MODNAME="


def load(path: Path) -> list[Json]:
    """The C units, each with `arguments`, and with `directory` and `file` absolute."""
    path = path / "compile_commands.json" if path.is_dir() else path
    try:
        entries: list[Json] = json.loads(path.read_text(encoding="utf-8-sig"))
        for entry in entries:
            entry["directory"] = os.path.abspath(path.parent / entry["directory"])
            entry["file"] = os.path.abspath(os.path.join(entry["directory"], entry["file"]))
            entry["arguments"] = entry.get("arguments") or shlex.split(entry.pop("command"))
    except (OSError, ValueError, KeyError, TypeError) as error:
        sys.exit(f"cannot read {path} as a compilation database: {error!r}")
    return [entry for entry in entries if entry["file"].endswith(".c") and not entry["file"].endswith(".mod.c")]


def is_loadable(entry: Json) -> bool:
    return "-DMODULE" in entry["arguments"] and any(word.startswith(MODULE_NAME) for word in entry["arguments"])


def module_names(entry: Json) -> list[str]:
    """Kbuild's names of the loadable modules that hold the unit, or else its folder."""
    if not is_loadable(entry):
        return [os.path.dirname(entry["file"])]
    word: str = next(word for word in entry["arguments"] if word.startswith(MODULE_NAME))
    return word.removeprefix(MODULE_NAME).strip('"').split(":")


def modules(entries: list[Json]) -> dict[str, list[Json]]:
    """Sorted by name."""
    grouped = defaultdict(list)
    for entry in entries:
        for name in module_names(entry):
            grouped[name].append(entry)
    return dict(sorted(grouped.items()))
