import csv
import json
import os
import threading
from contextlib import suppress
from pathlib import Path

import msgpack
import pytest
from harness import ROOT, flown_once, hil
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.reader import make_reader
from msgspec.msgpack import encode

from hil.assembly.recorded import recorded_scenario
from hil.link.messages import Sample
from hil.record.reader import Record
from hil.record.writer import Preamble, RecordWriter
from plant_sim import InputError

SAMPLES = ROOT / "tests/released/format-1"

SMALL = (SAMPLES / "short.mcap").read_bytes()


@pytest.fixture
def flight():
    return flown_once("actuator", plant__sensors__q__dropout=0.1)


def test_the_record_opens_with_mcap_and_msgpack_alone(flight):
    with Path(flight["record"]).open("rb") as file:
        reader, by_topic = make_reader(file), {}
        for schema, channel, message in reader.iter_messages():
            assert (channel.message_encoding, bool(schema.data)) == ("msgpack", True)
            by_topic.setdefault(channel.topic, []).append(msgpack.unpackb(message.data))
        attachments = {each.name: each.data for each in reader.iter_attachments()}
        (metadata,) = reader.iter_metadata()
    for topic in ("/sample", "/estimate", "/command", "/timing"):
        assert [(each["v"], each["tick"]) for each in by_topic[topic]] == [
            (1, tick) for tick in range(1500)
        ]
    assert by_topic["/summary"][0]["cost"] == flight["cost"]
    assert json.loads(attachments["scenario.json"])["run"]["delay_ticks"] == 1
    assert b"[dynamics]" in attachments["model.toml"]
    assert {"format", "gpc-hil", "numba", "python"} <= metadata.metadata.keys()


def test_replay_matches_and_shows_another_tuning(flight):
    same = hil("replay", flight["record"], "--json")
    assert (
        same.status,
        same.json["ticks"],
        same.json["max_difference"],
        same.json["complete"],
    ) == (0, 1500, 0, True)
    other = hil("replay", flight["record"], "--json", "--out", "both.csv", controller__order=3)
    table = list(csv.DictReader(Path("both.csv").read_text().splitlines()))
    assert other.status == 1
    assert (
        other.json["max_difference"]
        == max(abs(float(r["recorded/elevator"]) - float(r["replayed/elevator"])) for r in table)
        > 0.01
    )


def test_a_replay_says_how_much_a_gap_left_out(flight):
    with Path(flight["record"]).open("rb") as file:
        samples = [message.data for _, _, message in make_reader(file).iter_messages("/sample")]
    whole = Path(flight["record"]).read_bytes()
    Path("gap.mcap").write_bytes(whole.replace(samples[100], b"\xc1" * len(samples[100])))
    assert "1,400 more, after a gap, were left out" in hil("replay", "gap.mcap").stdout


def test_export(flight):
    for name in ("f.csv", "f.mcap"):
        assert hil("export", flight["record"], "--out", name).status == 0
    table = list(csv.DictReader(Path("f.csv").read_text().splitlines()))
    assert (len(table), float(table[-1]["cost"]), float(table[-1]["time_s"])) == (
        1501,
        flight["cost"],
        15,
    )
    assert float(table[-2]["estimate/xi"]) == flight["estimate"]["xi"]
    assert 100 < sum(row["measured/q"] == "" for row in table) < 200
    with Path("f.mcap").open("rb") as file:
        (_, _, first), *_, (schema, channel, last) = make_reader(file).iter_messages("/truth")
    assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
    assert json.loads(last.data)["state"] == flight["final"]
    assert (json.loads(last.data)["tick"], last.log_time - first.log_time) == (1500, 15 * 10**9)
    assert "the input itself" in hil("export", flight["record"], "--out", flight["record"]).stderr


def test_a_record_cut_at_any_byte_yields_every_whole_message():
    with (SAMPLES / "short.mcap").open("rb") as file:
        bodies = [
            message.data
            for _, channel, message in make_reader(file).iter_messages()
            if channel.topic != "/summary"
        ]
    ends = [SMALL.index(body) + len(body) for body in bodies]
    Path("cut.mcap").write_bytes(SMALL)
    for size in range(len(SMALL) - 1, -1, -1):
        os.truncate("cut.mcap", size)
        try:
            found = len(list(Record("cut.mcap").entries()))
        except InputError:
            found = 0
        assert found == sum(end <= size for end in ends)


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(0, len(SMALL) - 1), st.integers(0, 255)), min_size=1, max_size=6)
)
def test_a_fuzzed_record_is_read_or_refused(tmp_path_factory, patches):
    content, path = bytearray(SMALL), tmp_path_factory.getbasetemp() / "fuzzed.mcap"
    for at, byte in patches:
        content[at] = byte
    path.write_bytes(content)
    with suppress(InputError):
        record = Record(path)
        assert record.summary.ticks >= 0
        assert recorded_scenario(record).model.states


def test_a_full_disk_stops_the_record_and_not_the_flight(flight):
    result = hil(
        "run",
        "actuator",
        "--lockstep",
        "--json",
        "--no-plot",
        prefix=["prlimit", "--fsize=400000"],
        plant__sensors__q__dropout=0.1,
    )
    assert (result.status, result.json["cost"]) == (0, flight["cost"])
    assert result.json["record_lost"] > 1000
    assert "the record is losing messages" in result.stderr


def test_a_stalled_disk_blocks_nobody_and_its_loss_is_counted(monkeypatch):
    class Disk:
        def __init__(self):
            self.spins_up, self.file = threading.Event(), Path("slow.mcap").open("wb")  # noqa: SIM115

        def __getattr__(self, name):
            self.spins_up.wait()
            return getattr(self.file, name)

    monkeypatch.setattr("hil.record.writer._MAX_WAITING_MESSAGES", 100)
    disk, sample = Disk(), next(Record(SAMPLES / "short.mcap").messages(Sample))
    writer = RecordWriter(disk, Preamble("f8", {}, "", b""), lockstep=False)
    for _ in range(50):
        writer.add([(Sample, 0, encode(sample))] * 10)
    disk.spins_up.set()
    writer.close()
    assert (writer.error, writer.lost) == ("the disk is too slow", 390)
    assert len(list(Record("slow.mcap").messages(Sample))) == 110
