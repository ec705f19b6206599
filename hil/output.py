"""Output files: whole or not at all, and never over an earlier run's."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from hil.errors import RunError
from plant_sim.errors import InputError


@contextmanager
def new_file(path: Path, mode: str, sources: Iterable[Path] = ()) -> Iterator[IO[Any]]:
    """Write beside `path`, and move there at the end. It may not be one of its own `sources`."""
    if path.is_dir():
        raise InputError(f"{path} is a directory; name a file")
    if path.exists() and any(path.samefile(source) for source in sources):
        raise InputError(f"{path} is the input itself; choose another name")
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        file = partial.open(mode, **text)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    try:
        with file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise RunError(f"{path}: cannot write it: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


def clear_for(report: Path | None) -> None:
    """Before the work: refuse a path that cannot be written, and leave no earlier result there."""
    if report:
        if report.suffix in (".toml", ".csv", ".mcap", ".json"):
            raise InputError(f"--junit {report}: a JUnit file is XML, and this could be an input")
        with new_file(report, "wb"):
            pass
        report.unlink()


@contextmanager
def writing_in(directory: Path) -> Iterator[None]:
    """Make the directory that `--out` names, and blame it for a file that cannot be opened."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"--out {directory}: cannot write there: {error.strerror}") from None


def create_new(directory: Path, name: str, suffix: str) -> tuple[Path, IO[bytes]]:
    """Open a file named for this moment, never an earlier run's."""
    stem, attempt = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}", 1
    while True:
        path = directory / f"{stem}{f'-{attempt}' * (attempt > 1)}{suffix}"
        with writing_in(directory), suppress(FileExistsError):
            return path, path.open("xb")
        attempt += 1
