"""A record in forms that other tools read: CSV, and MCAP with JSON for Foxglove."""

import csv
from pathlib import Path
from typing import IO, Any

import msgspec
from mcap.writer import Writer

from hil.link.messages import Command, Estimate, Event, Sample, Timing, Truth
from hil.output import new_file
from hil.record.reader import Record
from hil.record.writer import topic_of
from hil.telemetry.names import Named, named, timed
from plant_sim.errors import InputError

_KINDS: tuple[Any, ...] = (Truth, Sample, Estimate, Command, Timing)


def export(record: Record, out: Path) -> int:
    """Write the format that `out`'s suffix names. Return the number of rows or messages."""
    suffix = out.suffix.lower()
    if suffix not in (".csv", ".mcap"):
        raise InputError(f"--out {out}: the name must end in .csv or .mcap")
    with new_file(out, "w" if suffix == ".csv" else "wb", sources=[record.path]) as file:
        return _to_csv(record, file) if suffix == ".csv" else _to_json_mcap(record, file)


def _to_csv(record: Record, file: IO[str]) -> int:
    """A row for each tick. Every heading starts with a word of ours, so none can be a formula."""
    model = record.model
    columns = {"tick": None, "time_s": None}
    for kind in _KINDS:
        whole = (m for m in record.messages(kind) if getattr(m, "stamps_ns", True))
        if first := next(whole, None) or next(record.messages(kind), None):
            columns |= dict.fromkeys(named(model, first))
    table = csv.DictWriter(file, list(columns), extrasaction="ignore")
    table.writeheader()
    rows = 0
    for tick, found in record.by_tick(*_KINDS):
        row: Named = {"tick": tick}
        for message in found.values():
            row |= named(model, message)
            if not isinstance(message, Timing):
                row["time_s"] = message.time_s
        table.writerow({key: value for key, value in row.items() if value == value})  # NaN: empty
        rows += 1
    return rows


def _to_json_mcap(record: Record, file: IO[bytes]) -> int:
    """Messages are logged at their flight time, and published at the clock's."""
    model, period_s = record.model, 1 / record.sources()[0]["run"]["rate_hz"]
    origin_ns, writer = next(record.entries(Sample), (0, None))[0], Writer(file)
    writer.start(library="gpc-hil")
    channels: dict[type, int] = {}
    count = 0
    for time_ns, message in record.entries():
        if isinstance(message, Event):
            values: dict[str, Any] = {"kind": message.kind, "text": message.text}
            values["time_s"] = message.time_s or 0.0
        elif not (values := _nested(timed(model, message, period_s))):
            continue
        kind = type(message)
        if kind not in channels:
            description = msgspec.json.encode(_schema(values))
            schema = writer.register_schema(f"gpc_hil.{kind.__name__}", "jsonschema", description)
            channels[kind] = writer.register_channel(topic_of(kind), "json", schema)
        flown_ns = origin_ns + round(1e9 * min(values["time_s"], 1e9))
        writer.add_message(channels[kind], flown_ns, msgspec.json.encode(values), time_ns)
        count += 1
    writer.finish()
    return count


def _nested(values: Named) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in values.items():
        group, _, name = key.rpartition("/")
        (tree.setdefault(group, {}) if group else tree)[name] = value
    return tree


def _schema(value: Any) -> dict[str, Any]:
    if isinstance(value, dict):
        return {"type": "object", "properties": {key: _schema(v) for key, v in value.items()}}
    return {"type": "string" if isinstance(value, str) else "number"}
