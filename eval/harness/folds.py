"""Splits bugs and labels by subsystem or project, so that neighbours in the code never straddle the test fold."""

from __future__ import annotations

import hashlib
from pathlib import PurePosixPath

COUNT = 5
TEST = "test"
# What the product was tuned to before there were folds.
DEVELOPMENT = "development"
TRAINING = [str(number) for number in range(1, COUNT)]
ALL = [DEVELOPMENT, *TRAINING, TEST]

# Folders that hold one subsystem for each vendor or device.
BY_VENDOR = (
    "drivers/gpu/drm/",
    "drivers/infiniband/hw/",
    "drivers/media/pci/",
    "drivers/media/platform/",
    "drivers/media/usb/",
    "drivers/net/ethernet/",
    "drivers/net/wireless/",
)


def subsystem(file: str) -> str:
    """The leading folders of a kernel file: fs/btrfs, drivers/usb/serial, drivers/net/ethernet/intel."""
    depth = 2
    if file.startswith(BY_VENDOR):
        depth = 4
    elif file.startswith(("drivers/", "sound/")):
        depth = 3
    return "/".join(PurePosixPath(file).parent.parts[:depth])


def of_name(name: str) -> str:
    number = int(hashlib.sha256(name.encode()).hexdigest(), 16) % COUNT
    return TEST if number == 0 else str(number)


def of_kernel_file(file: str) -> str:
    return of_name(subsystem(file))


def of_project(project: str) -> str:
    """The owner does not count, so that a fork or a copy in a benchmark falls in the same fold."""
    return of_name(project.rpartition("/")[2].lower())
