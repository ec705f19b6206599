"""From a message's bytes to its answer's bytes, compiled, for the tick that was expected.

Each `answer` kernel returns UNEXPECTED, having changed nothing that lasts, for any other bytes.
Given no bytes, it only steps the memory as it stands, so that a node compiles that step once.
"""

from typing import Any

from numba import types

from controller.kernels import step_controller
from estimator.kernels import step_filter
from plant_sim.arrays import Floats, Integers
from plant_sim.jit import Equations, Record, kernel
from plant_sim.kernels import copy

UNEXPECTED = -1

_UINT8, _UINT64, _FLOAT64 = 0xCC, 0xCF, 0xCB
_clock_gettime: Any = types.ExternalFunction(
    "clock_gettime", types.int32(types.int32, types.voidptr)
)


@kernel
def read(lane: Record, data: bytes, words: Integers) -> bool:
    """Match `data` with the question's template, and put its numbers at the start of `words`."""
    at = expected = 0
    for slot in range(len(lane.question_slots)):
        while expected < lane.question_slots[slot]:
            if at == len(data) or data[at] != lane.question_template[expected]:
                return False
            at, expected = at + 1, expected + 1
        if at == len(data) or expected == len(lane.question_template):
            break
        kind, is_float = int(data[at]), lane.question_template[expected] == _FLOAT64
        word, width = kind, 0  # a small integer is its own type byte
        if kind == _FLOAT64 if is_float else _UINT8 <= kind <= _UINT64:
            word, width = 0, 8 if is_float else 1 << (kind - _UINT8)
        if (width == 0 and (is_float or kind > 0x7F)) or at + width >= len(data):
            return False
        for byte in range(width):
            word = word << 8 | int(data[at + 1 + byte])
        if not is_float and word >> 62:
            return False
        words[slot], at, expected = word, at + 1 + width, expected + 9
    return at == len(data) and expected == len(lane.question_template)


@kernel
def is_next(lane: Record) -> bool:
    is_ours = lane.question_run == lane.answer_run and lane.question_setup == lane.answer_setup
    return bool(is_ours and lane.question_tick == lane.answer_tick + 1)


@kernel
def write(lane: Record, received_ns: int, words: Integers, out: Any) -> None:
    """Fill in what every answer has, and put the answer's numbers in its template, `out`."""
    lane.answer_tick, lane.answer_time_s = lane.question_tick, lane.question_time_s
    lane.answer_serial += 1
    _clock_gettime(lane.clock, words[len(words) - 2 :].ctypes.data)
    lane.answer_received_ns = received_ns
    lane.answer_at_ns = words[-2] * 1_000_000_000 + words[-1]
    first = len(lane.question_slots) - 1
    for slot in range(len(lane.answer_slots) - 1):
        for byte in range(8):
            out[lane.answer_slots[slot] + 8 - byte] = words[first + slot] >> 8 * byte & 0xFF


@kernel
def answer_sample(
    dynamics: Equations,
    measure: Equations,
    ukf: Record,
    lane: Record,
    words: Integers,
    out: Any,
    data: bytes,
    received_ns: int,
) -> int:
    if len(data):
        if not (read(lane, data, words) and is_next(lane) and lane.question_epoch == lane.epoch):
            return UNEXPECTED
        if not 0.0 < lane.question_step_s <= lane.longest_gap_s:
            return UNEXPECTED
        ukf.elapsed = lane.question_step_s
        copy(ukf.applied, lane.question_applied)
        copy(ukf.measurement, lane.question_measurement)
    step_filter(dynamics, measure, ukf)
    for i in range(len(ukf.modes)):
        copy(lane.answer_modes[i * ukf.modes.shape[1] : (i + 1) * ukf.modes.shape[1]], ukf.modes[i])
    copy(lane.answer_germs, ukf.germs)
    copy(lane.answer_stds, ukf.stds)
    copy(lane.answer_deflection, ukf.deflection)
    copy(lane.answer_pending, lane.question_pending)
    lane.answer_skipped = ukf.skipped
    write(lane, received_ns, words, out)
    return 0


@kernel
def answer_estimate(
    dynamics: Equations,
    m: Record,
    tree: Integers,
    gains: Floats,
    terms: Floats,
    sent: Floats,
    lane: Record,
    words: Integers,
    out: Any,
    data: bytes,
    received_ns: int,
) -> int:
    """Return the controller's status. The template says that it is normal."""
    if len(data):
        if not (read(lane, data, words) and is_next(lane)):
            return UNEXPECTED
        m.tick = lane.question_tick
        for i in range(len(m.modes)):
            copy(m.modes[i], lane.question_modes[i * m.modes.shape[1] :])
        copy(m.germs, lane.question_germs)
        copy(m.reported_deflection, lane.question_deflection)
        copy(m.pending, lane.question_pending)
    status = step_controller(dynamics, m, tree, gains, terms, sent)
    copy(lane.answer_inputs, m.command)
    copy(lane.answer_state, m.state)
    lane.answer_estimator_ns[0] = lane.question_received_ns
    lane.answer_estimator_ns[1] = lane.question_at_ns
    write(lane, received_ns, words, out)
    return status
