"""Writes a record from a thread of its own, so that a slow or full disk stalls nothing."""

import platform
import queue
import time
from collections.abc import Iterable
from contextlib import suppress
from importlib.metadata import version
from threading import Thread
from typing import IO, Any, NamedTuple

import msgspec
from mcap.writer import CompressionType, Writer

from hil.link.messages import VERSION

RECORD_FORMAT = 2
METADATA = "gpc-hil"

_MAX_WAITING_MESSAGES = 500_000
_STALL_S = 5.0
_PACKAGES = ("gpc-hil", "numpy", "scipy", "numba", "pyzmq", "msgspec")

Row = tuple[type, int, bytes]  # a message's type, its Unix time in ns, and its bytes


class Preamble(NamedTuple):
    """What a record holds besides its messages, so that it needs no other file."""

    name: str
    table: dict[str, Any]  # the scenario's settings, resolved
    model: str
    law: bytes
    plant: str | None = None  # the model that was flown, where it differs


def topic_of(kind: type) -> str:
    return f"/{kind.__name__.lower()}"


class RecordWriter:
    """Unchunked MCAP, flushed after every batch, so that a cut file keeps each whole message."""

    def __init__(self, file: IO[bytes], preamble: Preamble, lockstep: bool) -> None:
        self._file = file
        self._writer = Writer(file, use_chunking=False, compression=CompressionType.NONE)
        self._channels: dict[type, int] = {}
        self._queue: queue.SimpleQueue[list[Row] | None] = queue.SimpleQueue()
        self._offered = self._queued = self._taken = self._written = 0
        self.error: str | None = None
        metadata = {name: version(name) for name in _PACKAGES} | {
            "format": str(RECORD_FORMAT),
            "messages": str(VERSION),
            "python": platform.python_version(),
            "scenario": preamble.name,
            "mode": "lockstep" if lockstep else "realtime",
        }
        attachments = {
            "scenario.json": msgspec.json.encode(preamble.table),
            "model.toml": preamble.model.encode(),
            **({"plant.toml": preamble.plant.encode()} if preamble.plant else {}),
            "law.json": preamble.law,
        }
        self._thread = Thread(target=self._work, args=(metadata, attachments), daemon=True)
        self._thread.start()

    @property
    def lost(self) -> int:
        """Messages that were offered and are not on the disk. Exact once `drain` returns."""
        return self._offered - self._written

    def add(self, rows: Iterable[Row]) -> None:
        batch = list(rows)
        self._offered += len(batch)
        if self._queued - self._taken > _MAX_WAITING_MESSAGES:
            self.error = self.error or "the disk is too slow"
        elif batch:
            self._queued += len(batch)
            self._queue.put(batch)

    def drain(self) -> bool:
        """Wait for as long as the disk makes progress. Return whether it caught up."""
        taken, moved_at = self._taken, time.monotonic()
        while self._taken < self._queued and self._thread.is_alive():
            self._thread.join(0.005)
            if self._taken > taken:
                taken, moved_at = self._taken, time.monotonic()
            elif time.monotonic() > moved_at + _STALL_S:
                self.error = self.error or "the disk has stalled"
                return False
        return True

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join(_STALL_S if self.drain() else 0)

    def _work(self, metadata: dict[str, str], attachments: dict[str, bytes]) -> None:
        writer = self._writer
        rows: list[Row] | None = []
        try:
            writer.start(library="gpc-hil")
            writer.add_metadata(METADATA, metadata)
            for name, data in attachments.items():
                now, media_type = time.time_ns(), f"application/{name.split('.')[-1]}"
                writer.add_attachment(now, now, name, media_type, data)
            self._file.flush()
            while (rows := self._queue.get()) is not None:
                for kind, time_ns, data in rows:
                    writer.add_message(self._channel(kind), time_ns, data, time_ns)
                self._file.flush()
                self._written += len(rows)
                self._taken += len(rows)
            writer.finish()
            self._file.close()
        except OSError as error:
            self.error = error.strerror
            with suppress(OSError):
                self._file.close()
            while rows is not None:
                self._taken += len(rows)
                rows = self._queue.get()

    def _channel(self, kind: Any) -> int:
        if kind not in self._channels:
            # PlotJuggler skips a channel that has no schema.
            description = msgspec.json.encode(msgspec.json.schema(kind))
            schema = self._writer.register_schema(kind.__name__, "jsonschema", description)
            self._channels[kind] = self._writer.register_channel(topic_of(kind), "msgpack", schema)
        return self._channels[kind]
