"""Bugs that were fixed later, and whether a build reports them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from harness import folds, inputs, labels, product, tables
from harness.product import Json
from harness.runs import Result, Runner

FOLDER = tables.EVAL / "bugs"
PROGRAM_TABLE = FOLDER / "programs.tsv"
# The least confidence of each level that is scored.
LEVELS = {"low": "low", "default": "medium"}
FOUND, PERSISTS, SEEN, MISSED = "found", "persists", "seen", "missed"

# The same fault can fairly be named either way.
ALSO = {
    "bad-unlock": {"lock-leak"},
    "lock-leak": {"double-lock"},
    "double-lock": {"lock-leak", "lock-order"},
    "lock-order": {"wait-deadlock"},
    "wait-deadlock": {"lock-order"},
}


@dataclass(frozen=True)
class Bug:
    rule: str
    fold: str
    # Two sources: kernel releases, or REPOSITORY@COMMIT.
    buggy: str
    fixed: str
    # For a kernel bug, the files that take part.
    files: tuple[str, ...]
    functions: tuple[str, ...]
    object: str

    def input(self, source: str) -> inputs.Input:
        return inputs.of_kernel_files(source, list(self.files)) if self.files else inputs.of_project(source)

    def is_on_object(self, subject: str) -> bool:
        return self.object in subject if self.files else labels.same_object(self.object, subject)

    def weight(self, findings: list[Json], level: str) -> int:
        """How many steps of matching findings lie in the bug's functions."""
        rules = {self.rule} | ALSO.get(self.rule, set())
        confidences = labels.CONFIDENCES[labels.CONFIDENCES.index(LEVELS[level]) :]
        return sum(
            step["function"] in self.functions
            for finding in findings
            if finding["rule"] in rules and finding["confidence"] in confidences
            if self.rule != "data-race" or self.is_on_object(finding["subject"])
            for step in product.steps(finding)
        )


@dataclass
class Outcome:
    bug: Bug
    # By level. A bug is `seen` if it is reported, and the fixed source was not checked.
    verdicts: dict[str, str]
    # Why the buggy source, or else the fixed one, has no complete report.
    failure: str = ""
    is_prepared: bool = True


def rows(table: Path, columns: list[str]) -> list[tables.Row]:
    return tables.read(table, ["kind", "functions", "object", *columns])


def kernel_bugs() -> list[Bug]:
    bugs = []
    for table in ["kernel-development", "kernel"]:
        for row in rows(FOLDER / f"{table}.tsv", ["buggy", "fixed", "file", "other_files"]):
            fold = folds.of_kernel_file(row["file"]) if table == "kernel" else folds.DEVELOPMENT
            files = (row["file"], *(file for file in row["other_files"].split(",") if file != "-"))
            functions = tuple(row["functions"].split(","))
            bugs.append(Bug(row["kind"], fold, row["buggy"], row["fixed"], files, functions, row["object"]))
    return bugs


def program_bugs(table: Path = PROGRAM_TABLE) -> list[Bug]:
    bugs = []
    for row in rows(table, ["repo", "buggy_commit", "fixed_commit"]):
        buggy, fixed = f"{row['repo']}@{row['buggy_commit']}", f"{row['repo']}@{row['fixed_commit']}"
        functions = tuple(row["functions"].split(","))
        bugs.append(Bug(row["kind"], folds.of_project(row["repo"]), buggy, fixed, (), functions, row["object"]))
    return bugs


def by_input(sources: dict[Bug, str]) -> tuple[dict[Bug, inputs.Input], dict[Bug, product.Unavailable]]:
    """Each bug's input in the given source, or why there is none."""
    available, unavailable = {}, {}
    for bug, source in sources.items():
        try:
            available[bug] = bug.input(source)
        except product.Unavailable as cause:
            unavailable[bug] = cause
    return available, unavailable


def results(sources: dict[Bug, str], runner: Runner) -> dict[Bug, Result | product.Unavailable]:
    available, unavailable = by_input(sources)
    found = runner.results(available.values())
    return {bug: found[available[bug]] if bug in available else unavailable[bug] for bug in sources}


def judge(bug: Bug, before: Result | product.Unavailable, after: Result | product.Unavailable | None) -> Outcome:
    outcome = Outcome(bug, dict.fromkeys(LEVELS, MISSED))
    if isinstance(before, product.Unavailable):
        return Outcome(bug, outcome.verdicts, str(before), is_prepared=False)
    outcome.failure = before.failure
    if after and not outcome.failure:
        failure = after.failure if isinstance(after, Result) else str(after)
        outcome.failure = failure and f"after the fix: {failure}"
    for level in LEVELS:
        weight = bug.weight(before.findings, level)
        if weight and isinstance(after, Result) and not outcome.failure:
            outcome.verdicts[level] = FOUND if bug.weight(after.findings, level) < weight else PERSISTS
        elif weight:
            outcome.verdicts[level] = SEEN
    return outcome


def outcomes(bugs: list[Bug], runner: Runner, check_fixed: bool = True) -> list[Outcome]:
    """The fixed source is checked only for the bugs that are reported."""
    before = results({bug: bug.buggy for bug in bugs}, runner)
    seen = [bug for bug, result in before.items() if isinstance(result, Result) and bug.weight(result.findings, "low")]
    after = results({bug: bug.fixed for bug in seen if check_fixed}, runner)
    return [judge(bug, before[bug], after.get(bug)) for bug in bugs]
