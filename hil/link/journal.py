"""A node's line to the supervisor. The loop only appends to a list; batches go out rarely."""

import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import zmq
from msgspec.msgpack import Encoder

from hil.link.endpoints import BACKEND, NOBLOCK, Socket
from hil.link.messages import Batch, Event, Message, Role

OnFlush = Callable[[bool], None]  # it is told whether the node is ready
OnEvent = Callable[[Event], None]

# Waking the supervisor's core costs about as much as a hop, so it is done rarely.
FLUSH_INTERVAL_NS = 250_000_000
# At high rates, a whole interval's messages would take several ticks to pack and send. The sizes
# differ so that no tick has to pay for two batches.
_FULL_BATCH: dict[Role, int] = {"plant": 330, "estimator": 260, "controller": 290}


class Journal:
    def __init__(
        self, socket: Socket, role: Role, on_flush: OnFlush, on_event: OnEvent | None = None
    ) -> None:
        self._send, self._role, self._pid = BACKEND.send.__get__(socket), role, os.getpid()
        self._full, self._packed = _FULL_BATCH[role], bytearray()
        self._on_flush, self._on_event = on_flush, on_event
        self._messages: list[bytes] = []
        self._lost = self._written = 0
        self.encode, self._encode_into = Encoder().encode, Encoder().encode_into
        self.append = self._messages.append
        self.flush_at_ns = 0
        self.is_ready = False
        self.dropped: Counter[str] = Counter()

    def write(self, message: Message) -> None:
        message.at_ns = message.at_ns or time.monotonic_ns()
        self.append(self.encode(message))

    def event(self, kind: str, text: str, time_s: float | None = None) -> None:
        event = Event(kind=kind, text=text, time_s=time_s)
        self.write(event)
        if self._on_event:
            self._on_event(event)

    def drop(self, reason: str, detail: str) -> None:
        """Count a message that was refused. The first of each kind is also an event."""
        self.dropped[reason] += 1
        if self.dropped[reason] == 1:
            self.event("dropped", f"the {self._role} dropped {detail}")

    def flush_if_due(self) -> None:
        if len(self._messages) >= self._full or time.monotonic_ns() >= self.flush_at_ns:
            self.flush()

    def flush(self) -> None:
        """Never blocks. A batch that finds the queue full is counted in the next."""
        now = time.monotonic_ns()
        self.flush_at_ns = now - now % FLUSH_INTERVAL_NS + FLUSH_INTERVAL_NS
        epoch_ns = time.time_ns() - now
        batch = Batch(self._role, self._pid, self.is_ready, epoch_ns, self._lost, self._messages)
        batch.before, self._written = self._written, self._written + len(self._messages)
        self._encode_into(batch, self._packed)
        try:
            self._send(self._packed, NOBLOCK)
            self._lost = 0
        except zmq.Again:
            self._lost += len(self._messages)
        self._messages.clear()
        self._on_flush(self.is_ready)

    @contextmanager
    def beating(self) -> Iterator[None]:
        """Show signs of life from a thread, while the caller compiles and writes nothing."""
        done = threading.Event()

        def beat() -> None:
            while not done.wait(FLUSH_INTERVAL_NS / 1e9):
                self.flush()

        self.flush()
        thread = threading.Thread(target=beat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
