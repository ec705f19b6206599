"""Runs a record's samples through the estimator and the controller again, and compares."""

import math
from collections.abc import Callable

from msgspec import Struct
from msgspec.msgpack import decode

from hil.link.messages import Command, Estimate, Sample
from hil.record.reader import Record
from hil.tick.responder import Responder
from hil.tick.stages import Stage
from plant_sim.errors import InputError

NewStage = Callable[[], Stage]
OnCommand = Callable[[Command, Command], object]  # it gets the recorded one, and the replayed


class Replay(Struct, omit_defaults=True):
    ticks: int  # commands compared
    max_difference: float
    complete: bool
    first_difference_s: float | None
    left_out: int = 0  # commands after a gap in the samples, which could not be compared


def replay(
    record: Record, new_estimator: NewStage, new_controller: NewStage, on_command: OnCommand
) -> Replay:
    """Each stage sees the ticks that it saw in flight, and starts afresh where it was restarted.

    The samples stay as recorded, so with another tuning this is what it would have commanded
    on the same flight, and not the flight that it would have made.
    """
    result = Replay(0, 0.0, record.is_complete, None)
    estimator = controller = None
    is_broken, next_tick = False, 0
    for tick, found in record.by_tick(Sample, Estimate, Command):
        sample, estimate, recorded = (found.get(kind) for kind in (Sample, Estimate, Command))
        is_broken |= sample is None or tick != next_tick  # the filter's state is lost from there
        next_tick = tick + 1
        result.left_out += is_broken and recorded is not None
        # A killed estimator takes its last batch with it. The commands show what it had answered.
        if is_broken or sample is None or not (estimate or recorded):
            continue
        if estimator is None or (estimate and estimate.serial == 0):
            estimator = Responder(stage := new_estimator())
            lengths = stage.lengths
        if any(len(getattr(sample, name)) != size for name, size in lengths.items()):
            raise InputError(f"{record.path}: its samples do not fit this model")
        estimated = decode(estimator.answer(sample), type=Estimate)
        if recorded is None:
            continue
        if controller is None or recorded.serial == 0:
            controller = Responder(new_controller())
        replayed = decode(controller.answer(estimated), type=Command)
        pairs = zip(recorded.inputs, replayed.inputs, strict=False)
        difference = max((abs(a - b) for a, b in pairs), default=0.0)
        if difference != 0 and result.first_difference_s is None:
            result.first_difference_s = sample.time_s
        difference = math.inf if math.isnan(difference) else difference
        result.max_difference = max(result.max_difference, difference)
        result.ticks += 1
        on_command(recorded, replayed)
    if not result.ticks:
        raise InputError(f"{record.path}: it has no answered sample, so there is nothing to replay")
    return result
