"""Peers written here with plain pyzmq and msgpack, against the real nodes."""

import signal
from socket import SOCK_STREAM

import msgpack
import pytest
import zmq
from harness import HIL, PATIENCE_S, free_port, sets

from hil import load_scenario
from hil.assembly.live import ring_of
from hil.link.link import setup_digest
from hil.link.messages import Sample
from hil.record.reader import Record

RECEIVERS = ("plant", "estimator", "controller", "supervisor")


class Peer:
    """Stands in for the ring from the node `listens_as` up to the node that it `sends_to`."""

    def __init__(self, context, listens_as, sends_to):
        addresses = {name: f"127.0.0.1:{free_port(SOCK_STREAM)}" for name in RECEIVERS}
        self.flags = sets(link=addresses)
        self.inbox, self.outbox = context.socket(zmq.SUB), context.socket(zmq.PUB)
        self.inbox.subscribe(b"")
        self.inbox.bind(f"tcp://{addresses[listens_as]}")
        self.outbox.connect(f"tcp://{addresses[sends_to]}")

    def send(self, message):
        self.outbox.send(message if isinstance(message, bytes) else msgpack.packb(message))

    def receive(self, wait_s=PATIENCE_S):
        return msgpack.unpackb(self.inbox.recv()) if self.inbox.poll(1000 * wait_s) else None

    def samples(self, version=1):
        """Answer probes as both relays would, and yield the samples."""
        identity = ring_of(load_scenario("actuator")).identity
        seen = {"model": identity.model, "law": identity.law, "version": version}
        while (message := self.receive())["type"] != "stop":
            if message["type"] == "probe":
                self.send(message | {"seen": {"estimator": seen, "controller": seen}})
            else:
                yield message
        self.send(message)


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


def command_for(sample, **fields):
    header = {key: sample[key] for key in ("v", "run", "setup", "tick", "time_s")}
    body = {
        "serial": 0,
        "inputs": [0.01],
        "state": [0, 0, 0],
        "status": "normal",
        "estimator_ns": [0, 0],
    }
    return {"type": "command"} | header | body | fields


def test_no_bad_command_is_ever_applied(launch, context):
    peer = Peer(context, listens_as="estimator", sends_to="plant")
    plant = launch(
        *HIL,
        "plant",
        "actuator",
        "--lockstep",
        "--json",
        "--no-plot",
        *peer.flags,
        *sets(run__duration_s=0.1),
    )
    for sample in peer.samples():
        poison = command_for(sample, inputs=[0.2])
        for bad in (
            poison | {"run": sample["run"] + 1},
            poison | {"setup": 1},
            poison | {"tick": sample["tick"] + 1},
            poison | {"tick": abs(sample["tick"] - 1)},
            poison | {"v": 2},
            poison | {"inputs": [float("nan")]},
            poison | {"inputs": [0.5]},
            poison | {"inputs": [0.2, 0.2]},
            poison | {"padding": "x" * 2_000_000},
            b"\xc1 not msgpack",
        ):
            peer.send(bad)
        peer.send(command_for(sample))
    summary = plant.result().json
    assert {
        sample.pending[0] for sample in list(Record(summary["record"]).messages(Sample))[1:]
    } == {0.01}
    each = {
        "foreign": 2,
        "stale": 2,
        "wrong version": 1,
        "not finite": 1,
        "out of range": 1,
        "malformed": 2,
        "oversized": 1,
    }
    assert summary["dropped"] == {reason: 10 * count for reason, count in each.items()}


def test_a_peer_of_another_message_version_is_refused(launch, context):
    peer = Peer(context, listens_as="estimator", sends_to="plant")
    plant = launch(*HIL, "plant", "actuator", *peer.flags)
    assert list(peer.samples(version=2)) == []
    result = plant.result()
    assert result.status == 2
    assert "its message version is 2, not 1" in result.stderr


def test_a_relay_answers_only_the_newest_sound_sample(launch, context):
    peer = Peer(context, listens_as="controller", sends_to="estimator")
    estimator = launch(*HIL, "estimator", "actuator", *peer.flags)
    estimator.says("is ready")
    while not peer.receive(0.05):
        peer.send({"type": "probe", "run": 7, "seen": {}})

    def sample(tick, **fields):
        header = {
            "type": "sample",
            "v": 1,
            "run": 7,
            "setup": setup,
            "tick": tick,
            "time_s": tick / 100,
        }
        return (
            header
            | {
                "epoch": 0,
                "step_s": 0.01,
                "measurement": [0.3, 0, 0],
                "applied": [0],
                "pending": [tick / 1000],
            }
            | fields
        )

    setup = setup_digest(ring_of(load_scenario("actuator")).identity)
    estimator.process.send_signal(signal.SIGSTOP)
    for tick in range(50):
        peer.send(sample(tick))
    for bad in (
        sample(3),
        sample(50, measurement=[0]),
        sample(51, setup=1),
        sample(52, run=8),
        b"",
    ):
        peer.send(bad)
    while late := peer.receive(0.3):  # only probes can still be on their way
        assert late["type"] == "probe"
    estimator.process.send_signal(signal.SIGCONT)
    answered = []
    while not answered or answered[-1]["tick"] < 49:
        answered += [message] if (message := peer.receive())["type"] == "estimate" else []
    assert len(answered) < 10
    assert answered[-1]["modes"][0] == pytest.approx(0.3, abs=0.02)
    assert (answered[-1]["tick"], answered[-1]["pending"]) == (49, [0.049])
    for kind in ("older than", "malformed", "another model or law", "another run"):
        estimator.says(kind)
    peer.send({"type": "stop", "run": 7})
    assert estimator.result().status == 0
