"""JSBSim as a process of its own: frames by UDP, and commands by TCP in lock-step or else UDP."""

import math
import os
import socket
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL, Popen
from time import monotonic

from hil.bridges.bridge import Bridge, Frame, format_line
from hil.bridges.jsbsim_script import Script
from hil.errors import RunError
from hil.realtime.placement import die_with_parent

_RESUME_AGAIN_S = 2.0


@dataclass
class JsbsimBridge(Bridge):
    script: Script | None = None  # None attaches to one that the user starts
    lockstep: bool = False
    _process: Popen[bytes] | None = None
    _control: socket.socket | None = None
    _resume_at: float = 0.0

    def open(self) -> None:
        super().open()
        self._cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
        self._folder = tempfile.TemporaryDirectory(prefix="gpc-hil-jsbsim-")
        self._may_connect = self.script is None  # it may have started, and spoken, before us

    def greet(self, trim: list[float]) -> None:
        if self.script and not self._process:
            self._launch(self.script)
        if self._process and (status := self._process.poll()) is not None:
            log = Path(self._folder.name, "log").read_text(errors="replace").strip().splitlines()
            why = f": {log[-1].strip()}" if status > 0 and log else ""
            raise RunError(f"JSBSim (pid {self._process.pid}) exited with status {status}{why}")
        if self.lockstep and self._may_connect and not self._control:
            self._may_connect = False
            with suppress(OSError):
                self._control = socket.create_connection(self.send_to, timeout=0.2)
                self._control.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._control.setblocking(False)
        if self._control and monotonic() > self._resume_at:
            # If it spoke before we listened, its socket swallows a frame, so we must ask again.
            self._resume_at = monotonic() + _RESUME_AGAIN_S
            self._tell(b"resume\n" + self._settings(trim))

    def parse(self, datagram: bytes) -> Frame | None:
        """In lock-step it sends two frames and suspends. Once resumed, it repeats the second."""
        if datagram.startswith(b"<LABELS>"):
            return None
        frame = super().parse(datagram)
        if frame and self.lockstep and not self._control:
            self._may_connect = frame.time_s > 0
            return None
        self._resume_at = math.inf
        return frame

    def command(self, frame: Frame, values: list[float]) -> None:
        if self.lockstep:
            self._tell(self._settings(values))
        else:
            self.send(format_line(frame.stamp, values))

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        if self._control:
            self._control.close()
        self._folder.cleanup()
        super().close()

    def _settings(self, values: list[float]) -> bytes:
        pairs = zip(self.inputs, values, strict=True)
        return "".join(f"set {channel.theirs} {value:.17g}\n" for channel, value in pairs).encode()

    def _tell(self, text: bytes) -> None:
        assert self._control is not None
        try:
            self._control.sendall(text)
            self._control.recv(1 << 16)  # its replies say nothing, but would fill the socket
        except BlockingIOError:
            pass
        except OSError as error:
            raise RunError(f"JSBSim closed its control connection: {error.strerror}") from None

    def _launch(self, script: Script) -> None:
        """Launched late, since in real time it flies from the moment that it is up."""
        folder = Path(self._folder.name)
        port = self.socket.getsockname()[1]
        command = script.write(folder, (self.listen[0], port), self.send_to[1])

        def leave_ring() -> None:
            die_with_parent()
            with suppress(OSError, AttributeError):
                os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
                os.sched_setaffinity(0, self._cores - os.sched_getaffinity(0) or self._cores)

        with (folder / "log").open("wb") as log:
            self._process = Popen(
                command, stdin=DEVNULL, stdout=log, stderr=log, cwd=folder, preexec_fn=leave_ring
            )
