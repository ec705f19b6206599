from socket import SOCK_STREAM

import msgpack
import pytest
import zmq
from harness import PATIENCE_S, RUN, free_port, sets


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


def test_plotjuggler_gets_maps_of_named_numbers(launch, context):
    address = f"127.0.0.1:{free_port(SOCK_STREAM)}"
    viewer = context.socket(zmq.SUB)
    viewer.subscribe(b"")
    viewer.connect(f"tcp://{address}")
    launch(*RUN, "actuator", *sets(view__plotjuggler=address))
    seen = {}
    while (
        not {"state/alpha", "command/elevator", "estimate/xi", "timing_us/latency"} <= seen.keys()
    ):
        assert viewer.poll(1000 * PATIENCE_S)
        seen |= msgpack.unpackb(viewer.recv())
    assert all(isinstance(value, int | float) for value in seen.values())
    assert {"timestamp", "time_s", "tick"} <= seen.keys()
