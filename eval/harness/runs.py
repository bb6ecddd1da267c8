"""Checks inputs at `--confidence low`, and stores each result under the hash of the binary and of the commands."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import shutil
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from harness import measure, product
from harness.inputs import Input
from harness.product import Json

STORE = Path.home() / ".cache/corrlock-eval"
PROGRAM_SECONDS = 120.0
PROGRAM_MEGABYTES = 6000
MODULE_SECONDS = 1800


@dataclass
class Result:
    findings: list[Json]
    # Modules that share a run share its CPU time, by their number of units.
    cpu: float
    # Why there is no complete report.
    failure: str = ""
    # The limit on CPU time that ended the run.
    stopped_at: float = 0.0


def unit_failure(report: Json, files: set[str]) -> str:
    """A unit may lack a header that only a full build generates, as long as another is analysed."""
    failed = [unit for unit in report["units"]["failed"] if unit["file"] in files]
    for unit in failed:
        if "was not found" not in unit["reason"] or {unit["file"] for unit in failed} == files:
            return f"{unit['file']}: {unit['reason'][:200]}"
    return ""


def module_result(module: Input, report: Json, cpu: float) -> Result:
    failure = unit_failure(report, {entry["file"] for entry in module.entries})
    if not failure and not any(listed["name"] == module.name for listed in report["modules"]):
        failure = f"the report lacks the module {module.name}"
    return Result([finding for finding in report["findings"] if finding["module"] == module.name], cpu, failure)


class Runner:
    def __init__(
        self,
        binary: str = product.BINARY,
        store: Path = STORE,
        program_seconds: float = PROGRAM_SECONDS,
        options: Iterable[str] = (),
        parse_first: bool = False,
    ) -> None:
        """With `parse_first`, an uncounted run fills the cache with IR, so that the CPU time is the analysis's."""
        self.parse_first = parse_first
        self.binary = shutil.which(binary) or sys.exit(f"no binary at {binary}: set CORRLOCK")
        self.program_seconds = program_seconds
        self.options = list(options)
        self.folder = store / hashlib.sha256(Path(self.binary).read_bytes()).hexdigest()[:16]
        self.folder.mkdir(parents=True, exist_ok=True)

    def results(self, inputs: Iterable[Input], /) -> dict[Input, Result]:
        """Runs only what is not stored. The whole modules of one release share one run, and so their headers."""
        wanted = list(dict.fromkeys(inputs))
        results = {one: result for one in wanted if (result := self.stored(one))}
        missing = [one for one in wanted if one not in results]
        for release in sorted({one.source for one in missing if one.is_module}):
            results |= self.check_modules([one for one in missing if one.is_module and one.source == release])
        alone = [one for one in missing if not one.is_module]
        for number, one in enumerate(alone, 1):
            # No name: it may be of the test fold.
            print(f"checking input {number} of {len(alone)}", file=sys.stderr)
            results[one] = self.check_alone(one)
        return results

    def path(self, one: Input) -> Path:
        identity = json.dumps([one.source, one.is_module, one.entries, self.options], sort_keys=True)
        return self.folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:24]}.json"

    def stored(self, one: Input) -> Result | None:
        path = self.path(one)
        if not path.exists():
            return None
        result = Result(**json.loads(path.read_text()))
        return None if 0 < result.stopped_at < self.program_seconds else result

    def keep(self, one: Input, result: Result) -> Result:
        with tempfile.NamedTemporaryFile("w", dir=self.folder, delete=False) as file:
            json.dump(dataclasses.asdict(result), file)
        Path(file.name).replace(self.path(one))
        return result

    def run(self, entries: list[Json], options: list[str], limits: measure.Limits | None = None) -> measure.Run:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "compile_commands.json").write_text(json.dumps(entries))
            if self.parse_first:
                measure.run_within([self.binary, "dump", "ir", "-p", folder, "--no-config", *self.options], None)
            command = [self.binary, "check", "-p", folder, "--no-config", "--confidence", "low", "--format", "json"]
            return measure.run_within([*command, *options, *self.options], limits)

    def check_modules(self, modules: list[Input]) -> dict[Input, Result]:
        entries = list({id(entry): entry for module in modules for entry in module.entries}.values())
        print(f"checking {len(modules)} modules of {modules[0].source}, {len(entries)} units", file=sys.stderr)
        run = self.run(entries, ["--module-timeout", str(MODULE_SECONDS)])
        if not run.stdout:
            sys.exit(f"corrlock gave no report, and exit status {run.status}: {run.stderr[-500:]}")
        return self.keep_modules(modules, json.loads(run.stdout), run.cpu)

    def keep_modules(self, modules: list[Input], report: Json, cpu: float) -> dict[Input, Result]:
        per_unit = cpu / sum(len(module.entries) for module in modules)
        return {one: self.keep(one, module_result(one, report, per_unit * len(one.entries))) for one in modules}

    def check_alone(self, one: Input) -> Result:
        if one.is_kernel:
            run = self.run(one.entries, ["--single-module", "--module-timeout", str(MODULE_SECONDS)])
        else:
            run = self.run(one.entries, [], measure.Limits(self.program_seconds, PROGRAM_MEGABYTES))
        if run.exceeded:
            return self.keep(one, Result([], run.cpu, f"over {run.exceeded}", self.program_seconds))
        if not run.stdout:
            # Not stored: the cause may be the machine's.
            return Result([], run.cpu, f"exit {run.status}: {run.stderr.strip()[-200:]}")
        report = json.loads(run.stdout)
        failure = unit_failure(report, {entry["file"] for entry in one.entries})
        return self.keep(one, Result(report["findings"], run.cpu, failure))
