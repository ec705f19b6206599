"""From a scenario's settings to the ring's addresses and its place on the machine."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hil.errors import RunError
from hil.ring.endpoints import SUPERVISOR, Endpoints
from hil.ring.messages import ROLES, Role
from hil.ring.placement import Placement, available_cores, claim_core
from hil.scenario.addresses import free_ports, is_loopback
from hil.scenario.settings import LinkSettings, RealtimeSettings
from plant_sim.cache import make_private
from plant_sim.errors import InputError

_RECEIVERS = (*ROLES, SUPERVISOR)
_MAX_DIRECTORY_BYTES = 90  # a Unix socket's whole path has at most 103 to 107


@contextmanager
def private_directory() -> Iterator[Path]:
    """A directory for one run's sockets and set-up."""
    is_short = len(os.fsencode(tempfile.gettempdir())) < _MAX_DIRECTORY_BYTES - 20
    with tempfile.TemporaryDirectory(
        prefix="gpc-hil-", dir=None if is_short else "/tmp", ignore_cleanup_errors=True
    ) as name:
        yield Path(name)


@contextmanager
def wire_up(
    link: LinkSettings, roles: tuple[Role, ...], private: Path | None = None
) -> Iterator[Endpoints]:
    """Addresses for the `roles` that start here. A whole ring gets addresses of its own."""
    keys = Path(link.keys) if link.keys else None
    if keys:
        from hil.ring.keys import check_keys

        for role in roles:
            check_keys(keys, role)
    given = {name: getattr(link, name) for name in _RECEIVERS}
    if any(given.values()) or (link.transport == "tcp" and roles != ROLES):
        for name, address in given.items():
            if not address:
                raise InputError(f"link.{name}: TCP needs all of {', '.join(_RECEIVERS)}")
            if not (is_loopback(address) or keys or link.insecure):
                raise InputError(
                    f"link.{name}: {address} is not loopback, so it needs link.keys (make them "
                    "with `hil keys DIR`), or link.insecure = true"
                )
        yield Endpoints({name: f"tcp://{address}" for name, address in given.items()}, keys)
    elif link.transport == "tcp":
        ports = free_ports(len(_RECEIVERS))
        addresses = [f"tcp://127.0.0.1:{port}" for port in ports]
        yield Endpoints(dict(zip(_RECEIVERS, addresses, strict=True)), keys)
    else:
        with ExitStack() as stack:
            directory = (
                private if private and roles == ROLES else _meeting_place(link, roles, stack)
            )
            yield Endpoints({name: f"ipc://{directory}/{name}" for name in _RECEIVERS}, keys)


def _meeting_place(link: LinkSettings, roles: tuple[Role, ...], stack: ExitStack) -> Path:
    """Where processes started alone find each other. The lock stops a silent second bind."""
    base = os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir()
    directory = Path(link.directory or f"{base}/gpc-hil-{os.geteuid()}")
    if len(os.fsencode(directory)) > _MAX_DIRECTORY_BYTES:
        raise InputError(f"link.directory: {directory} is too long a path for a Unix socket")
    if not make_private(directory) or directory.stat().st_mode & 0o077:
        raise InputError(f"link.directory: {directory} must be yours alone (chmod 700)")
    for role in roles:
        lock = stack.enter_context((directory / f"{role}.lock").open("w"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(
                f"another {role} is running in {directory}; stop it, or set link.directory"
            ) from None
    return directory


@contextmanager
def place(realtime: RealtimeSettings, lockstep: bool, is_whole: bool) -> Iterator[Placement]:
    """Lock-step keeps the one core, which is faster, and needs nothing else."""
    cores = available_cores()
    if realtime.core is not None and realtime.core >= max(os.cpu_count() or 1, cores[-1] + 1):
        raise InputError(f"realtime.core: this machine has no core {realtime.core}")
    # Processes started alone cannot ask each other, so they all take the last core.
    candidates = cores if is_whole else cores[-1:]
    with claim_core(candidates if realtime.core is None else [realtime.core]) as core:
        yield Placement(
            core=core if realtime.pin else None,
            priority=realtime.priority if realtime.fifo and not lockstep else None,
            keep_awake=realtime.keep_awake and realtime.pin and not lockstep,
        )
