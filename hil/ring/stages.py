"""The estimator and the controller as functions from message to message, for nodes and replay.

Values go between messages and kernels without numpy, which is slow on cold caches.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, TypeVar

from controller.feedback import STATUSES
from hil.ring.lane import Lane
from hil.ring.messages import Command, Estimate, Sample, Tick

if TYPE_CHECKING:
    from controller.feedback import Controller
    from estimator.ukf import Ukf

Question = TypeVar("Question", bound=Tick)

# Over a longer gap the inputs are unknown, and the prior is a better start than a prediction.
_LONGEST_GAP_S = 0.5
_LONGEST_GAP_TICKS = 10


class Stage(Protocol[Question]):
    kind: type[Question]
    lengths: dict[str, int]  # of the lists in a message that fits this model

    def compile(self) -> Lane | None:
        """Call before the first step. Return the fast lane, if this stage has one."""

    def step(self, message: Question) -> Estimate | Command: ...

    def catch_up(self, count: int, last: Question) -> None:
        """Note that the lane has answered `count` messages, up to `last`."""


class EstimatorStage:
    kind = Sample

    def __init__(self, ukf: Ukf, period_s: float) -> None:
        self._ukf = ukf
        self._longest_gap_s = max(_LONGEST_GAP_S, _LONGEST_GAP_TICKS * period_s)
        inputs = len(ukf.memory.applied)
        self.lengths = {
            "measurement": len(ukf.memory.measurement),
            "applied": inputs,
            "pending": inputs,
        }
        self._last: Sample | None = None
        self._serial = -1

    def compile(self) -> Lane | None:
        memory = self._ukf.memory
        self._write = memory.writer("restarts", "elapsed", "applied", "measurement")
        self._modes, self._germs, self._stds, self._deflection, self._skipped = map(
            memory.reader, ("modes", "germs", "stds", "deflection", "skipped")
        )
        if not hasattr(self._ukf, "kernel"):  # filterpy
            self._run = self._ukf.compile()
            return None
        measurement, applied, pending = ([0.0] * length for length in self.lengths.values())
        sample = Sample(0, 0, 0, 0.0, 0, 0.0, measurement, applied, pending)
        name = "hil.ring.kernels.answer_sample"
        lane = Lane(name, self._ukf.kernel, sample, self._answer(sample), self._longest_gap_s)
        self._run = lane.step
        return lane

    def catch_up(self, count: int, last: Sample) -> None:
        self._serial, self._last = self._serial + count, last

    def step(self, sample: Sample) -> Estimate:
        last, self._last = self._last, sample
        elapsed_s = 0.0
        if last is not None and last.run == sample.run and last.epoch == sample.epoch:
            is_next = sample.tick == last.tick + 1
            elapsed_s = sample.step_s if is_next else sample.time_s - last.time_s
        restarts = not 0.0 < elapsed_s <= self._longest_gap_s
        self._write(restarts, elapsed_s, *sample.applied, *sample.measurement)
        self._run()
        self._serial += 1
        return self._answer(sample)

    def _answer(self, sample: Sample) -> Estimate:
        return Estimate(
            sample.run,
            sample.setup,
            sample.tick,
            sample.time_s,
            self._serial,
            self._modes(),
            self._germs(),
            self._stds(),
            self._deflection(),
            sample.pending,
            self._skipped(),
        )


class ControllerStage:
    kind = Estimate

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.lengths = {
            name: getattr(controller.memory, name).size
            for name in ("modes", "germs", "deflection", "pending")
        }
        self._serial = -1

    def compile(self) -> Lane | None:
        memory = self._controller.memory
        self._write = memory.writer("tick", "modes", "germs", "reported_deflection", "pending")
        self._inputs, self._state = memory.reader("command"), memory.reader("state")
        modes, germs, deflection, pending = ([0.0] * length for length in self.lengths.values())
        stds = germs + self._state()
        estimate = Estimate(0, 0, 0, 0.0, 0, modes, germs, stds, deflection, pending, 0)
        name = "hil.ring.kernels.answer_estimate"
        lane = Lane(name, self._controller.kernel, estimate, self._answer(estimate, 0))
        self._run = lane.step
        return lane

    def catch_up(self, count: int, last: Estimate) -> None:
        self._serial += count

    def step(self, estimate: Estimate) -> Command:
        self._write(
            estimate.tick, *estimate.modes, *estimate.germs, *estimate.deflection, *estimate.pending
        )
        status = self._run()
        self._serial += 1
        return self._answer(estimate, status)

    def _answer(self, estimate: Estimate, status: int) -> Command:
        return Command(
            estimate.run,
            estimate.setup,
            estimate.tick,
            estimate.time_s,
            self._serial,
            self._inputs(),
            self._state(),
            STATUSES[status],
            (estimate.received_ns, estimate.at_ns),
        )
