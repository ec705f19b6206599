"""The private cache of designs and compiled code, whose files are named by their content."""

import atexit
import hashlib
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import msgspec

ResultT = TypeVar("ResultT")


def digest(*parts: object) -> str:
    """A short hash of values whose repr is complete and stable."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def make_private(directory: Path) -> bool:
    """Create a directory, and say whether we alone can write to it."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = directory.stat()
    except OSError:
        return False
    # Windows has no such owner or mode, and a user's own folders are private there.
    is_shared = hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o022)
    return not is_shared and os.access(directory, os.W_OK)


def cache_directory() -> Path:
    """$HIL_CACHE_DIR or the user's cache. Code is run from it, so it must be private."""
    chosen, caches = os.environ.get("HIL_CACHE_DIR"), os.environ.get("XDG_CACHE_HOME")
    with suppress(RuntimeError):  # there is no home
        directory = Path(chosen) if chosen else Path(caches or "~/.cache", "gpc-hil").expanduser()
        if make_private(directory):
            return directory.absolute()
    return _temporary_directory()


@cache
def _temporary_directory() -> Path:
    directory = tempfile.mkdtemp(prefix="gpc-hil-cache-")
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    return Path(directory)


def remembered(name: str, kind: type[ResultT], find: Callable[[], ResultT]) -> ResultT:
    """The result of `find`, from the cache if it is there. `name` covers all that decides it."""
    path = cache_directory() / f"{name}.msgpack"
    with suppress(OSError, msgspec.MsgspecError):
        return msgspec.msgpack.decode(path.read_bytes(), type=kind)
    found = find()
    with suppress(OSError):  # a full disk costs only the time to find it again
        write_atomically(path, msgspec.msgpack.encode(found))
    return found


def holding_lock(path: Path, wait_s: float = 0) -> AbstractContextManager[object]:
    """A lock that ends with the process, however that ends. TimeoutError if another holds it."""
    with warnings.catch_warnings(action="ignore"):  # that it has no fcntl to use
        from filelock import FileLock

    return FileLock(path).acquire(timeout=wait_s)


def write_atomically(path: Path, content: bytes) -> None:
    """Write so that a reader, or a crash, sees the old file or the new one and never a part."""
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
