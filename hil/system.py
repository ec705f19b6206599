"""What any operating system can do for us, and a plain word where it has to be Linux."""

import importlib
import os
from contextlib import AbstractContextManager
from pathlib import Path

from plant_sim.errors import InputError
from plant_sim.files.storage import holding_lock


def available_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def claim(lock: Path, if_taken: Exception) -> AbstractContextManager[object]:
    try:
        return holding_lock(lock)
    except TimeoutError:
        raise if_taken from None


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
