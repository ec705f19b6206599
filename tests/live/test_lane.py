"""The compiled reader and writer of messages, against msgpack."""

import functools
import time
from contextlib import ExitStack

import msgpack
import msgspec
import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import load_scenario
from hil.ring.journal import Journal
from hil.ring.link import Link, Wire, sized
from hil.ring.messages import Estimate, Identity, Sample
from hil.ring.stages import EstimatorStage

COUNTS = st.integers(0, 61).flatmap(lambda bits: st.integers(2**bits // 2, 2**bits))
SAMPLES = st.builds(
    Sample,
    run=COUNTS,
    setup=COUNTS,
    tick=COUNTS.map(lambda tick: tick + 1),
    time_s=st.floats(allow_nan=False),
    epoch=COUNTS,
    step_s=st.just(0.01),
    measurement=st.lists(st.floats(-0.1, 0.1) | st.just(np.nan), min_size=3, max_size=3),
    applied=st.just([0.0]),
    pending=st.lists(st.floats(allow_nan=False), min_size=1, max_size=1),
    at_ns=COUNTS,
)
SCENARIO = functools.cache(lambda: load_scenario("actuator"))


def after_the_tick_before(sample):
    stage = EstimatorStage(SCENARIO().estimator(), 0.01)
    lane, before = stage.compile(), msgspec.structs.replace(sample, tick=sample.tick - 1)
    lane.expect(before, stage.step(before))
    return stage, lane


@given(SAMPLES)
def test_the_lane_answers_as_the_general_path_does(sample):
    (stage, _), (_, lane) = after_the_tick_before(sample), after_the_tick_before(sample)
    assert lane.answer(msgspec.msgpack.encode(sample), 7) == 0
    expected = msgpack.unpackb(msgspec.msgpack.encode(stage.step(sample))) | {"received_ns": 7}
    assert msgpack.unpackb(lane.out) | {"at_ns": 0} == expected


@settings(max_examples=300)
@given(SAMPLES, st.integers(0, 170), st.binary(max_size=2), st.booleans())
def test_what_the_lane_accepts_is_a_sound_next_sample(sample, at, patch, is_cut):
    data = msgspec.msgpack.encode(sample)
    data = data[:at] + patch + (b"" if is_cut else data[at + 1 :])
    stage, lane = after_the_tick_before(sample)
    if data and lane.answer(data, 0) >= 0:
        accepted = msgspec.msgpack.decode(data, type=sized(Sample, stage.lengths))
        answer = msgspec.msgpack.decode(lane.out, type=Estimate)
        for each in (accepted, answer):
            assert (each.run, each.setup, each.tick) == (sample.run, sample.setup, sample.tick)


@pytest.mark.parametrize(("stall_s", "period_s", "answered"), [(0, 100, 5), (0.5, 0.2, 1)])
def test_a_lane_that_falls_behind_leaves_the_backlog(stall_s, period_s, answered):
    samples = [Sample(1, 2, k, k / 100, 0, 0.01, [0.0] * 3, [0.0], [0.0]) for k in range(6)]
    stage = EstimatorStage(SCENARIO().estimator(), 0.01)
    lane = stage.compile()
    with zmq.Context() as context, ExitStack() as stack:
        near, far, telemetry = (stack.enter_context(context.socket(zmq.PAIR)) for _ in range(3))
        near.bind("inproc://ring")
        far.connect("inproc://ring")
        for sample in samples[1:]:
            far.send(msgspec.msgpack.encode(sample))
        # The first flush comes after the first answer.
        journal = Journal(telemetry, "estimator", on_flush=lambda _: time.sleep(stall_s))
        link = Link(Wire(near, near), journal, Identity("", ""), Sample, stage.lengths)
        count, _, unusual = lane.follow(link, samples[0], stage.step(samples[0]), period_s)
    assert count == answered
    assert unusual == (msgspec.msgpack.encode(samples[2]) if stall_s else None)
