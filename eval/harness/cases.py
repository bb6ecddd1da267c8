"""Small marked cases: how they are compiled, and in which band each finding of tests/cases must lie."""

from __future__ import annotations

import functools
import re
import shlex
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from harness import labels, product, tables
from harness.product import Json

REPOSITORY = tables.EVAL.parent
EXPECTATION = re.compile(r'([a-z-]+)(?: (high|medium|low))?(?: "([^"]*)")?(?: (high|medium|low))?')


@dataclass
class Demand:
    """What a test asks of a finding."""

    case: str
    finding: Json
    least: str
    most: str


@functools.cache
def module_command() -> tuple[Path, list[str]]:
    """Where and how Kbuild compiles an external module."""
    headers = max(Path("/usr/src").glob("linux-headers-6.12*/.config")).parent
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "Kbuild").write_text("obj-m := probe.o\n")
        Path(folder, "probe.c").touch()
        dry_run = ["make", "-C", str(headers), "-n", "V=1", f"M={folder}", "probe.o"]
        commands = re.split("[;\n]", subprocess.run(dry_run, capture_output=True, text=True, check=False).stdout)
    words = shlex.split(next(c for c in commands if " -c -o " in c and not c.strip().startswith("echo")))
    return headers, [word for word in words[: words.index("-c")] if not word.startswith("-Wp,-MMD,")]


def options_of(source: str) -> list[str]:
    return [word for line in re.findall(r"^// options:(.*)", source, re.MULTILINE) for word in line.split()]


def check_as_module(case: Path, options: list[str]) -> list[Json]:
    headers, words = module_command()
    arguments = [*words, f"-I{REPOSITORY / 'include'}", "-c", str(case)]
    return product.check_commands([{"directory": str(headers), "file": str(case), "arguments": arguments}], *options)


def reports(case: Path, options: list[str]) -> Iterator[list[Json]]:
    """The findings of a test in each mode that it runs in."""
    topic = case.parent.name
    if topic in ("kernel", "twins"):
        yield check_as_module(case, options)
    if topic != "kernel":
        yield product.check(str(case), *options, "--", f"-I{REPOSITORY / 'include'}")
    if topic == "twins":
        yield product.check(str(case), *options, "--", "-DLIBRARY")


def demands_of(case: Path) -> Iterator[Demand]:
    source = case.read_text(errors="replace")
    options, level = options_of(source), "medium"
    if "--confidence" in options:
        at = options.index("--confidence")
        level, options = options[at + 1], options[:at] + options[at + 2 :]
    options = [str(case.parent / word) if word.endswith(".toml") else word for word in options]
    for findings in reports(case, [*options, "--confidence", "low"]):
        marks = [
            (number, rule, before or after, subject)
            for number, line in enumerate(source.split("\n"), 1)
            for mark in re.findall(r"// expect:((?:(?!//).)*)", line)
            for rule, before, subject, after in EXPECTATION.findall(mark)
        ]
        for finding in sorted(findings, key=lambda one: -one["chance"]):
            place = (finding["location"]["line"], finding["rule"])
            at_place = [mark for mark in marks if mark[:2] == place]
            mark = next((mark for mark in at_place if mark[3] == finding["subject"]), next(iter(at_place), None))
            name = f"{case.parent.name}/{case.name}:{place[0]}"
            if mark and "declared-guard" in finding["reasons"]:
                marks.remove(mark)
            elif mark:
                marks.remove(mark)
                yield Demand(name, finding, mark[2] or level, mark[2] or "high")
            elif f"// related: {finding['rule']}" in source.split("\n")[place[0] - 1]:
                yield Demand(name, finding, level, "high")
            elif level != "low":
                yield Demand(name, finding, "low", labels.CONFIDENCES[labels.CONFIDENCES.index(level) - 1])


def demands() -> list[Demand]:
    return [demand for case in sorted(REPOSITORY.glob("tests/cases/*/*.c")) for demand in demands_of(case)]
