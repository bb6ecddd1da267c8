"""Runs commands and measures them, with all the processes that they start."""

from __future__ import annotations

import contextlib
import os
import re
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

SAMPLE_SECONDS = 0.1
# Of the time so far: the pause between samples, once that is longer.
SAMPLE_SHARE = 0.001


@dataclass
class Run:
    cpu: float
    wall: float
    megabytes: float
    status: int
    stdout: bytes = b""
    stderr: str = ""
    # The limit that ended it.
    exceeded: str = ""


@dataclass
class Limits:
    cpu: float
    megabytes: float


def family(process: int) -> list[int]:
    """The process and its descendants."""
    members = [process]
    for member in members:
        try:
            for listing in Path(f"/proc/{member}/task").glob("*/children"):
                members.extend(map(int, listing.read_text().split()))
        except OSError:
            continue
    return members


def kilobytes(process: int) -> int:
    """Its resident memory, with each shared page divided among those that map it."""
    try:
        found = re.search(r"^Pss:\s*(\d+)", Path(f"/proc/{process}/smaps_rollup").read_text(), re.MULTILINE)
    except OSError:
        return 0
    return int(found[1]) if found else 0


def exceeded_limit(process: int, limits: Limits) -> str:
    ticks = pages = 0
    for member in family(process):
        with contextlib.suppress(OSError):
            # The fields of proc_pid_stat(5), from the third on.
            fields = Path(f"/proc/{member}/stat").read_text().rpartition(")")[2].split()
            ticks += sum(map(int, fields[11:15]))
            pages += int(fields[21])
    if ticks / os.sysconf("SC_CLK_TCK") > limits.cpu:
        return f"{limits.cpu:.0f} CPU seconds"
    if pages * os.sysconf("SC_PAGE_SIZE") / 2**20 > limits.megabytes:
        return f"{limits.megabytes:.0f} MB"
    return ""


def run_watched(command: Sequence[str | Path], directory: str | None, sample: Callable[[int], None]) -> Run:
    """Calls `sample` with the process id at short intervals. The memory is that of the largest process."""
    done = threading.Event()

    def watch(process: int) -> None:
        # A sample takes time from the command, so those of a long run are further apart.
        while not done.wait(max(SAMPLE_SECONDS, (time.monotonic() - start) * SAMPLE_SHARE)):
            sample(process)

    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        start = time.monotonic()
        child = subprocess.Popen(command, cwd=directory, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr)
        watcher = threading.Thread(target=watch, args=[child.pid], daemon=True)
        watcher.start()
        _, status, usage = os.wait4(child.pid, 0)
        wall = time.monotonic() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        done.set()
        watcher.join()
        stdout.seek(0)
        stderr.seek(0)
        return Run(
            cpu=usage.ru_utime + usage.ru_stime,
            wall=wall,
            megabytes=usage.ru_maxrss / 1024,
            status=child.returncode,
            stdout=stdout.read(),
            stderr=stderr.read().decode(errors="replace"),
        )


def run(command: Sequence[str | Path], directory: str | None = None) -> Run:
    samples = [0]
    result = run_watched(command, directory, lambda process: samples.append(sum(map(kilobytes, family(process)))))
    # The largest single process bounds a peak that falls between two samples.
    result.megabytes = max(result.megabytes, max(samples) / 1024)
    return result


def run_within(command: Sequence[str | Path], limits: Limits | None) -> Run:
    """Ends the command and its descendants once they exceed a limit together."""
    exceeded = ""

    def enforce(process: int) -> None:
        nonlocal exceeded
        if limits and (limit := exceeded_limit(process, limits)):
            exceeded = limit
            for member in family(process):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(member, signal.SIGKILL)

    result = run_watched(command, None, enforce)
    result.exceeded = exceeded
    return result


def run_all(commands: Iterable[tuple[list[str], str]], jobs: int) -> Run:
    """Runs each command in its directory. The memory is that of the largest; the status counts failures."""
    start = time.monotonic()
    with ThreadPoolExecutor(jobs) as pool:
        runs = list(pool.map(lambda command: run(*command), commands))
    return Run(
        cpu=sum(one.cpu for one in runs),
        wall=time.monotonic() - start,
        megabytes=max(one.megabytes for one in runs),
        status=sum(one.status != 0 for one in runs),
    )
