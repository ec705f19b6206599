"""Reads a record from its start, so that one cut at any byte yields every whole message."""

import heapq
import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Attachment, Channel, Metadata
from mcap.writer import MCAP0_MAGIC

from controller.law import Law, parse_law
from hil.link.messages import Journalled
from hil.record.writer import METADATA, RECORD_FORMAT, topic_of
from hil.telemetry.summary import Summary, summarise
from hil.telemetry.tally import Tally
from plant_sim.errors import InputError, located
from plant_sim.files.schema import up_to_version
from plant_sim.model.model import Model

MessageT = TypeVar("MessageT")

_TICK = attrgetter("tick")
_FRAME = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
_DAMAGE = (McapError, msgspec.MsgspecError, struct.error, ValueError, OverflowError, RecursionError)


class Record:
    """A flight's MCAP record."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.metadata: dict[str, str] = {}
        self._attachments: dict[str, bytes] = {}
        with located(self.path):
            for opcode, body in self._frames():
                if opcode == Opcode.MESSAGE:
                    break
                self._read_preamble(opcode, body)
            if "format" not in self.metadata:
                raise InputError("not a record from `hil run`, or cut before its first entry")
            stated = self.metadata["format"]
            up_to_version(RECORD_FORMAT)(int(stated) if stated.isdecimal() else stated)

    def sources(self) -> tuple[dict[str, Any], str]:
        """The scenario's table, which names no law file, and the model's text."""
        try:
            table = msgspec.json.decode(self._attachment("scenario.json"), type=dict[str, Any])
            table["controller"].pop("law", None)
            return table, self._attachment("model.toml").decode()
        except (*_DAMAGE, KeyError, AttributeError, TypeError) as error:
            raise InputError(f"{self.path}: its scenario cannot be read: {error}") from None

    @property
    def plant_text(self) -> str | None:
        """Of `plant.model`."""
        return self._attachments.get("plant.toml", b"").decode(errors="replace") or None

    @cached_property
    def model(self) -> Model:
        """As its file has it, without the scenario's sensors and actuators."""
        _, text = self.sources()
        with located(f"{self.path}: its model"):
            return Model(text)

    def messages(self, kind: type[MessageT]) -> Iterator[MessageT]:
        """Each message of one type, such as `Sample`, in order."""
        return (message for _, message in self.entries(kind))

    def entries(self, kind: Any = None) -> Iterator[tuple[int, Any]]:
        """(Unix time in ns, message), of one type or of all that the nodes sent."""
        decode = msgspec.msgpack.Decoder(kind or Journalled).decode
        wanted = set()
        for opcode, body in self._frames():
            with suppress(*_DAMAGE):
                if opcode == Opcode.CHANNEL:
                    channel = Channel.read(ReadDataStream(io.BytesIO(body)))
                    is_sent = channel.topic != topic_of(Summary)
                    if channel.topic == topic_of(kind) if kind else is_sent:
                        wanted.add(channel.id)
                elif opcode == Opcode.MESSAGE and (head := _MESSAGE.unpack_from(body))[0] in wanted:
                    yield head[2], decode(body[_MESSAGE.size :])

    def by_tick(self, *kinds: type) -> Iterator[tuple[int, dict[type, Any]]]:
        """Each tick, with its message of each of these types. The nodes wrote them in batches."""
        streams: list[Iterator[Any]] = [self.messages(kind) for kind in kinds]
        for tick, found in groupby(heapq.merge(*streams, key=_TICK), _TICK):
            yield tick, {type(message): message for message in found}

    @cached_property
    def is_complete(self) -> bool:
        """Whether the writer closed it, and lost nothing on the way."""
        with self.path.open("rb") as file:
            file.seek(-len(MCAP0_MAGIC), io.SEEK_END)
            is_closed = file.read() == MCAP0_MAGIC
        return is_closed and self._summary is not None and not self._summary.record_lost

    @cached_property
    def tally(self) -> Tally:
        tally = Tally()
        for number, (_, message) in enumerate(self.entries()):
            tally.add(str(number), message)
        return tally

    @cached_property
    def summary(self) -> Summary:
        """The run's summary. For a cut record, it is made from what is there."""
        error = None if self.tally.finish else "the record was cut short"
        return self._summary or summarise(self.model, self.tally, str(self.path), error=error)

    @cached_property
    def _summary(self) -> Summary | None:
        return next(self.messages(Summary), None)

    def law(self) -> Law:
        with located(f"{self.path}: its law"):
            return parse_law(self._attachment("law.json"))

    def _attachment(self, name: str) -> bytes:
        if name not in self._attachments:
            raise InputError(f"the record ends before its {name}")
        return self._attachments[name]

    def _read_preamble(self, opcode: int, body: bytes) -> None:
        stream = ReadDataStream(io.BytesIO(body))
        try:
            if opcode == Opcode.METADATA and (entry := Metadata.read(stream)).name == METADATA:
                self.metadata = entry.metadata
            elif opcode == Opcode.ATTACHMENT:
                attachment = Attachment.read(stream)
                self._attachments[attachment.name] = attachment.data
        except _DAMAGE as error:
            raise InputError(f"the start of the record is damaged: {error}") from None

    def _frames(self) -> Iterator[tuple[int, bytes]]:
        """mcap's own readers need the footer, or trust a length that runs past the end."""
        try:
            with self.path.open("rb") as file:
                if file.read(len(MCAP0_MAGIC)) != MCAP0_MAGIC:
                    raise InputError("not an MCAP file")
                left = self.path.stat().st_size - len(MCAP0_MAGIC)
                while left >= _FRAME.size:
                    opcode, length = _FRAME.unpack(file.read(_FRAME.size))
                    left -= _FRAME.size + length
                    if left < 0 or opcode == Opcode.DATA_END:
                        return
                    yield opcode, file.read(length)
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}") from None
