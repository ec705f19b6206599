"""What any operating system can do for us, and a plain word where it has to be Linux."""

import importlib
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from plant_sim.errors import InputError


def available_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


@contextmanager
def holding_lock(path: Path, if_taken: Exception) -> Iterator[None]:
    """A lock that ends with the process, however that ends."""
    with warnings.catch_warnings(action="ignore"):  # that it has no fcntl to use
        from filelock import FileLock, Timeout

    try:
        held = FileLock(path).acquire(blocking=False)
    except Timeout:
        raise if_taken from None
    with held:
        yield


def require_linux(command: str | None) -> None:
    """Another Unix passes, and is warned of the scheduling that it lacks."""
    try:
        for module in ("fcntl", "resource"):
            importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"`hil {command}` needs Linux, for its real-time processes; on Windows, use WSL. "
            "hil.simulate() and `hil campaign` fly the same loop on any system"
        ) from None
