"""A node's two sockets on the ring, and how it waits on them."""

from select import select
from time import monotonic_ns
from typing import cast

import zmq

from hil.link.endpoints import BACKEND, EVENTS, NOBLOCK, POLLIN, Socket
from hil.link.journal import FLUSH_INTERVAL_NS


class Wire:
    """Bytes in and out, by the cheapest calls. The empty ring uses it too."""

    def __init__(self, inbox: Socket, outbox: Socket) -> None:
        inbox.rcvtimeo = FLUSH_INTERVAL_NS // 1_000_000
        self.send = BACKEND.send.__get__(outbox)
        self._receive = BACKEND.recv.__get__(inbox)
        self._option = BACKEND.get.__get__(inbox)
        self._descriptors = [cast(int, inbox.fd)]

    def has_more(self) -> bool:
        return bool(self._option(EVENTS) & POLLIN)

    def receive(self) -> bytes | None:
        """Wait for a message, but only for as long as a journal may go unflushed."""
        try:
            return self._receive()  # type: ignore[no-any-return]
        except zmq.Again:
            return None

    def receive_by(self, deadline_ns: int) -> bytes | None:
        """Wait to the microsecond, which ZeroMQ's time-outs cannot, but no longer than `receive`.

        The descriptor signals edges, so call this only once `has_more` has said no.
        """
        while True:
            wait_ns = deadline_ns - monotonic_ns()
            if not 0 <= wait_ns <= FLUSH_INTERVAL_NS:  # min() and max() cost a microsecond here
                wait_ns = 0 if wait_ns < 0 else FLUSH_INTERVAL_NS
            if not select(self._descriptors, (), (), wait_ns / 1e9)[0]:
                return None
            try:
                return self._receive(NOBLOCK)  # type: ignore[no-any-return]
            except zmq.Again:
                continue
