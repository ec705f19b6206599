"""The estimator and the controller as functions from message to message, for nodes and replay."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, TypeVar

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

    def compile(self) -> None: ...

    def fits(self, message: Question) -> bool:
        """Whether its lists have the lengths that this model needs."""

    def step(self, message: Question) -> Estimate | Command: ...


class EstimatorStage:
    kind = Sample

    def __init__(self, ukf: Ukf, period_s: float) -> None:
        self._ukf = ukf
        self._longest_gap_s = max(_LONGEST_GAP_S, _LONGEST_GAP_TICKS * period_s)
        self._lengths = len(ukf.memory.measurement), *[len(ukf.memory.applied)] * 2
        self._last: Sample | None = None
        self._serial = 0

    def compile(self) -> None:
        self._ukf.compile()

    def fits(self, sample: Sample) -> bool:
        return (len(sample.measurement), len(sample.applied), len(sample.pending)) == self._lengths

    def step(self, sample: Sample) -> Estimate:
        ukf, last = self._ukf, self._last
        elapsed_s = 0.0
        if last and last.run == sample.run and last.epoch == sample.epoch:
            is_next = sample.tick == last.tick + 1
            elapsed_s = sample.step_s if is_next else sample.time_s - last.time_s
        if not 0 < elapsed_s <= self._longest_gap_s:
            ukf.restart()
        ukf.step(sample.measurement, sample.applied, elapsed_s)
        self._last = sample
        self._serial += 1
        memory = ukf.memory
        return Estimate(
            run=sample.run,
            setup=sample.setup,
            tick=sample.tick,
            time_s=sample.time_s,
            serial=self._serial - 1,
            modes=memory.modes.ravel().tolist(),
            germs=memory.germs.tolist(),
            stds=memory.stds.tolist(),
            deflection=memory.deflection.tolist(),
            pending=sample.pending,
            skipped=int(memory.skipped),
        )


class ControllerStage:
    kind = Estimate

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        memory = controller.memory
        self._lengths = memory.modes.size, len(memory.germs), *[len(memory.command)] * 2
        self._serial = 0

    def compile(self) -> None:
        self._controller.compile()

    def fits(self, estimate: Estimate) -> bool:
        lists = estimate.modes, estimate.germs, estimate.deflection, estimate.pending
        return tuple(map(len, lists)) == self._lengths

    def step(self, estimate: Estimate) -> Command:
        controller = self._controller
        inputs = controller.step(
            estimate.tick, estimate.modes, estimate.germs, estimate.deflection, estimate.pending
        )
        self._serial += 1
        return Command(
            run=estimate.run,
            setup=estimate.setup,
            tick=estimate.tick,
            time_s=estimate.time_s,
            serial=self._serial - 1,
            inputs=inputs.tolist(),
            state=controller.memory.state.tolist(),
            status=controller.status,
            estimator_ns=(estimate.received_ns, estimate.at_ns),
        )
