"""Runs commands and measures them, with all the processes that they start."""

from __future__ import annotations

import os
import re
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

SAMPLE_SECONDS = 0.1


@dataclass
class Run:
    cpu: float
    wall: float
    megabytes: float
    status: int
    stdout: bytes = b""
    stderr: str = ""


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


def run(command: Sequence[str | Path], directory: str | None = None) -> Run:
    peak = 0
    done = threading.Event()

    def watch(process: int) -> None:
        nonlocal peak
        while not done.wait(SAMPLE_SECONDS):
            peak = max(peak, sum(map(kilobytes, family(process))))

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
            # The largest single process bounds a peak that falls between two samples.
            megabytes=max(peak, usage.ru_maxrss) / 1024,
            status=child.returncode,
            stdout=stdout.read(),
            stderr=stderr.read().decode(errors="replace"),
        )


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
