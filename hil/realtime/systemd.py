"""Readiness and watchdog notices, when systemd started this process."""

import os
import socket
from contextlib import suppress


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._has_said_ready = False

    def __call__(self, is_ready: bool) -> None:
        """Call from the loop itself, so that a loop that hangs stops feeding the watchdog."""
        if not (self._address and is_ready):
            return
        notice = b"WATCHDOG=1" if self._has_said_ready else b"READY=1"
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, suppress(OSError):
            sender.sendto(notice, socket.MSG_DONTWAIT, self._address)
            self._has_said_ready = True
