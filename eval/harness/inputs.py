"""What corrlock is run on: kernel modules, whole projects, and the one-file programs of goblint/bench."""

from __future__ import annotations

import functools
import os
from dataclasses import dataclass, field
from pathlib import Path

from harness import database, folds, kernel, tables
from harness.product import Json, Unavailable

PROGRAMS = Path(os.environ.get("PROGRAMS", Path.home() / ".cache/corrlock-programs")).absolute()
BENCH = "goblint/bench@10961f6d7aa69ea5acb00b05ef721efb5c25d23f"
LARGE_MODULE = 150


@dataclass(frozen=True)
class Input:
    # A kernel release, or REPOSITORY@COMMIT.
    source: str
    # A module, files joined by commas, or nothing for a whole project.
    name: str
    # A whole kernel module can share a run with others.
    is_module: bool = False
    entries: list[Json] = field(default_factory=list, compare=False, repr=False)

    @property
    def root(self) -> Path:
        return root(self.source)

    @property
    def is_kernel(self) -> bool:
        return is_kernel(self.source)

    @property
    def unit(self) -> str:
        """A C file that stands for it, and from which `holding` finds it again."""
        if not self.is_kernel:
            return self.name or "-"
        own = [entry for entry in self.entries if len(database.module_names(entry)) == 1]
        return relative(self.source, min(entry["file"] for entry in own or self.entries))

    @property
    def fold(self) -> str:
        return fold(self.source, self.unit)


def is_kernel(source: str) -> bool:
    return "@" not in source


def root(source: str) -> Path:
    if is_kernel(source):
        return kernel.CACHE / source / "src"
    repository, _, commit = source.partition("@")
    return PROGRAMS / repository.replace("/", "+") / commit


def relative(source: str, file: str) -> str:
    """A report's path as tables have it: from the source's root, but for system headers."""
    if file.startswith("/usr/") and not Path(file).is_relative_to(root(source)):
        return file
    return os.path.relpath(file, root(source))


def project(source: str, unit: str) -> str:
    """The name of the project that a program's unit belongs to."""
    if source != BENCH:
        return source.partition("@")[0].rpartition("/")[2]
    path = Path(unit)
    return path.parent.name if path.name == "main.c" else path.stem.removesuffix("_comb")


def fold(source: str, unit: str) -> str:
    return folds.of_kernel_file(unit) if is_kernel(source) else folds.of_project(project(source, unit))


@functools.cache
def kernel_modules(release: str) -> dict[str, Input]:
    """By the names that corrlock gives them."""
    modules = {}
    for name, entries in database.modules(kernel.all_commands(release)).items():
        name = relative(release, name) if os.path.isabs(name) else name
        modules[name] = Input(release, name, True, entries)
    return modules


@functools.cache
def modules_by_file(release: str) -> dict[str, list[Input]]:
    homes: dict[str, list[Input]] = {}
    for module in kernel_modules(release).values():
        for entry in module.entries:
            homes.setdefault(relative(release, entry["file"]), []).append(module)
    return homes


def of_kernel_files(release: str, files: list[str]) -> Input:
    """The modules that hold `files`, linked together. Of a very large module, only the files themselves."""
    homes = modules_by_file(release)
    # An object that several modules share is checked in the smallest.
    modules = {min(homes[file], key=lambda module: len(module.entries)) for file in files if file in homes}
    if not modules:
        raise Unavailable(f"{release} builds none of its files")
    if len(modules) == 1 and len(next(iter(modules)).entries) <= LARGE_MODULE:
        return next(iter(modules))
    units = {}
    for module in sorted(modules, key=lambda module: module.name):
        for entry in module.entries:
            if len(module.entries) <= LARGE_MODULE or relative(release, entry["file"]) in files:
                units[entry["file"]] = entry
    return Input(release, ",".join(files), False, [units[file] for file in sorted(units)])


def of_project(source: str) -> Input:
    if not (root(source) / "compile_commands.json").exists():
        raise Unavailable("not prepared")
    return Input(source, "", False, database.load(root(source)))


def of_bench(unit: str) -> Input:
    file = root(BENCH) / unit
    if not file.exists():
        raise Unavailable("not prepared")
    entry = {"directory": str(file.parent), "file": str(file), "arguments": ["cc", "-c", str(file)]}
    return Input(BENCH, unit, False, [entry])


def holding(source: str, unit: str) -> Input:
    if is_kernel(source):
        return of_kernel_files(source, [unit])
    return of_bench(unit) if source == BENCH else of_project(source)


def listed(name: str) -> list[tuple[str, str]]:
    """The source and name of each input in a table of data/."""
    return [(row["source"], row["name"]) for row in tables.read(tables.EVAL / "data" / name, ["source", "name"])]


def named(source: str, name: str) -> Input:
    if not is_kernel(source):
        return holding(source, name)
    if name not in kernel_modules(source):
        raise Unavailable(f"{source} builds no such module")
    return kernel_modules(source)[name]
