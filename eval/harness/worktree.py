"""A scratch git work tree of a prepared source, in which `corrlock check --since` is tried."""

from __future__ import annotations

import contextlib
import json
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from harness import measure, product
from harness.product import Json

IDENTITY = ["-c", "user.name=eval", "-c", "user.email=eval@example.org", "-c", "commit.gpgsign=false"]
OLD_FAILURE = "could not be analysed as it was"
MEGABYTES = 6000


@dataclass
class Review:
    findings: list[Json]
    # Why there is no complete comparison.
    failure: str
    run: measure.Run
    # The modules that were analysed only in part.
    sliced: frozenset[str] = frozenset()


@dataclass(frozen=True)
class WorkTree:
    source: Path
    top: Path

    def git(self, *arguments: str) -> str:
        return subprocess.check_output(["git", *IDENTITY, *arguments], cwd=self.top, text=True)

    def write(self, texts: Mapping[str, str]) -> None:
        """By path from the top. A file is replaced, since it may be a link or read-only."""
        for name, text in texts.items():
            (self.top / name).unlink(missing_ok=True)
            (self.top / name).parent.mkdir(parents=True, exist_ok=True)
            (self.top / name).write_bytes(text.encode("latin-1"))

    def commit(self, texts: Mapping[str, str]) -> None:
        """Git knows only the files that are committed so."""
        self.write(texts)
        self.git("add", "--force", "--", *texts)
        self.git("commit", "--quiet", "--allow-empty", "--no-verify", "--message", "old")

    def command(self, entries: list[Json], *options: str) -> list[str]:
        """That which checks these commands of the source, moved to here."""
        moved = json.dumps(entries).replace(str(self.source), str(self.top))
        database = self.top.with_name("compile_commands.json")
        database.write_text(moved)
        return [product.binary(), "check", "-p", str(database), "--no-config", "--format", "json", *options]

    def review(self, entries: list[Json], *options: str, since: str = "HEAD", seconds: float = 3600) -> Review:
        command = self.command(entries, "--since", since, *options)
        with contextlib.chdir(self.top):
            run = measure.run_within(command, measure.Limits(seconds, MEGABYTES))
        if run.exceeded or not run.stdout:
            return Review([], f"over {run.exceeded}" if run.exceeded else run.stderr.strip()[-200:], run)
        report = json.loads(run.stdout)
        # A unit may lack a header that only a full build generates.
        failures = [unit["reason"] for unit in report["units"]["failed"] if "was not found" not in unit["reason"]]
        failures = [warning for warning in report["warnings"] if OLD_FAILURE in warning] + failures
        sliced = frozenset(it["name"] for it in report["modules"] if any("--slice" in limit for limit in it["limits"]))
        return Review(report["findings"], failures[0][:300] if failures else "", run, sliced)


def read(file: Path) -> str:
    return file.read_bytes().decode("latin-1")


@contextlib.contextmanager
def scratch(source: Path) -> Iterator[WorkTree]:
    """It lies beside the source. Hard links would make the source look edited to a run that is caching it."""
    with tempfile.TemporaryDirectory(prefix=".review-", dir=source.parent) as folder:
        tree = WorkTree(source, Path(folder) / "tree")
        subprocess.run(["cp", "-a", "--reflink=auto", source, tree.top], check=True)
        subprocess.run(["rm", "-rf", tree.top / ".git"], check=True)
        tree.git("init", "--quiet")
        (tree.top / ".git/info").mkdir(exist_ok=True)
        (tree.top / ".git/info/exclude").write_text("*\n")
        yield tree
