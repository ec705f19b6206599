"""The child processes of a run. They are started, signalled and reaped here, by their ids."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from hil.link.messages import Role
from hil.nodes.node import Node
from hil.realtime.placement import Placement
from plant_sim.files.storage import cache_directory

_EXIT_WAIT_S = 1.0


class Crew:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._spinners: list[subprocess.Popen[bytes]] = []
        self.nodes: dict[Role, subprocess.Popen[bytes]] = {}

    def start(self, node: Node) -> None:
        """Start a node, in place of any earlier one of its role."""
        self.kill(node.role)
        (self._directory / f"{node.role}.pickle").write_bytes(pickle.dumps(node))
        arguments = node.role, os.getpid(), self._directory
        self.nodes[node.role] = self._spawn(node.role, "hil.nodes.node", *arguments)

    def keep_awake(self, placement: Placement) -> None:
        if placement.keep_awake and placement.core is not None:
            self.spin(placement.core, is_idle=True)

    def spin(self, core: int, is_idle: bool) -> None:
        arguments = os.getpid(), core, "idle" if is_idle else "busy"
        self._spinners.append(self._spawn("spinner", "hil.realtime.spinner", *arguments))

    def ask_to_stop(self, role: Role) -> None:
        if role in self.nodes:
            self.nodes[role].terminate()

    def kill(self, role: Role) -> None:
        if process := self.nodes.pop(role, None):
            _end(process, wait_s=0)

    def cause_of_death(self, role: Role) -> str | None:
        status = self.nodes[role].poll() if role in self.nodes else None
        if status is None:
            return None
        if status < 0:
            return f"it was killed by signal {-status} ({signal.strsignal(-status)})"
        last_line = (self._directory / f"{role}.log").read_text(errors="replace").splitlines()[-1:]
        return ": ".join([f"it exited with status {status}", *last_line])

    def _spawn(self, name: str, module: str, *arguments: object) -> subprocess.Popen[bytes]:
        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        environment = os.environ | one_thread | {"HIL_CACHE_DIR": str(cache_directory())}
        environment.pop("NOTIFY_SOCKET", None)
        with (self._directory / f"{name}.log").open("wb") as log:
            return subprocess.Popen(
                # -P: a controller.py in the user's folder must not shadow our package.
                [sys.executable, "-P", "-m", module, *map(str, arguments)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=environment,
                process_group=0,  # Ctrl-C reaches the supervisor alone, which stops them in order
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.nodes.values():
            process.terminate()
        for process in self._spinners:
            _end(process, wait_s=0)
        for process in self.nodes.values():
            _end(process, _EXIT_WAIT_S)


@contextmanager
def meanwhile(*jobs: Callable[[], object]) -> Iterator[None]:
    """Do some jobs in a copy of this process, which says nothing of how they went."""
    if not (helper := os.fork()):
        try:
            for job in jobs:
                job()
        finally:
            os._exit(0)
    try:
        yield
    except BaseException:
        os.kill(helper, signal.SIGKILL)
        raise
    finally:
        os.waitpid(helper, 0)


def _end(process: subprocess.Popen[bytes], wait_s: float) -> None:
    try:
        process.communicate(timeout=wait_s)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
