"""A node's two sockets on the ring: what it accepts from them, and how it waits."""

from collections.abc import Iterator
from select import select
from time import monotonic_ns
from typing import Annotated, Generic, TypeVar, cast

import msgspec
import zmq
from msgspec.msgpack import Decoder, Encoder

from hil.ring.endpoints import BACKEND, EVENTS, NOBLOCK, POLLIN, Socket
from hil.ring.journal import FLUSH_INTERVAL_NS, Journal
from hil.ring.messages import VERSION, Identity, Probe, Stop, Tick
from plant_sim.cache import digest

MAX_MESSAGE_BYTES = 1 << 20

TickT = TypeVar("TickT", bound=Tick)


def setup_digest(identity: Identity) -> int:
    return int(digest(identity.model, identity.law)[:12], 16)


def sized(kind: type[TickT], lengths: dict[str, int]) -> type[TickT]:
    """The same message, with lists of exactly these lengths."""
    fields = [
        (name, Annotated[list[float], msgspec.Meta(min_length=length, max_length=length)])
        for name, length in lengths.items()
    ]
    return cast(type[TickT], msgspec.defstruct(kind.__name__, fields, bases=(kind,)))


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


class Link(Generic[TickT]):
    """Decodes what arrives, and counts and drops whatever is not a message of ours."""

    def __init__(
        self,
        wire: Wire,
        journal: Journal,
        identity: Identity,
        kind: type[TickT],
        lengths: dict[str, int],
    ) -> None:
        """`lengths` fixes the lists in a message of this `kind`, which the decoder then checks."""
        self.wire, self.journal, self.identity = wire, journal, identity
        self.setup = setup_digest(identity)
        self._decode = Decoder(sized(kind, lengths) | Probe | Stop).decode
        self.encode = Encoder().encode

    def decode(self, data: bytes) -> TickT | Probe | Stop | None:
        if len(data) > MAX_MESSAGE_BYTES:
            self.journal.drop("oversized", f"a message of {len(data):,} bytes")
            return None
        try:
            return self._decode(data)  # type: ignore[no-any-return]
        except (msgspec.MsgspecError, ValueError, RecursionError) as error:
            if str(error).endswith("`$.v`"):
                self.journal.drop("wrong version", f"a message that is not of version {VERSION}")
            else:
                self.journal.drop("malformed", f"a malformed message ({str(error)[:100]})")
            return None

    def publish(self, message: Tick) -> None:
        message.at_ns = monotonic_ns()
        data = self.encode(message)
        self.wire.send(data)
        self.journal.append(data)

    def pass_on(self, message: Probe | Stop) -> None:
        self.wire.send(self.encode(message))

    def drain(self, first: bytes | None) -> Iterator[TickT | Probe | Stop]:
        """Decode `first`, and then all that is already queued behind it."""
        while first is not None:
            if (message := self.decode(first)) is not None:
                yield message
            first = self.wire.receive() if self.wire.has_more() else None
