"""Checks on a rig, where the filter's estimate stands in for the truth."""

import numpy as np

from hil.link.messages import Estimate, Truth
from plant_sim.model.model import Model
from plant_sim.plant.books import CheckResult
from plant_sim.plant.plant import Plant


class EstimatedChecks:
    """It puts each estimate into a twin of the plant, and runs that plant's own checks."""

    def __init__(self, model: Model, twin: Plant) -> None:
        assert twin.checks
        assert twin.course
        self._model, self._twin, self._checks = model, twin.memory, twin.checks
        self._seen = twin.course.memory.seen
        _ = self._checks.kernel.run

    def add(self, message: object) -> None:
        model, m = self._model, self._twin
        if isinstance(message, Truth) and message.course:
            m.trim_states[:] = message.course.trim[: len(m.state)]
        elif isinstance(message, Estimate):
            state = np.reshape(message.modes, (len(m.state), -1))[:, 0]
            self._seen[:] = model.near(state, m.trim_states) if model.angles else state
            m.time, m.motion.deflection[:] = message.time_s, message.deflection
            m.parameters[:] = *(model.means + model.stds * message.germs), *message.setpoints
            self._checks.kernel()

    def results(self, is_whole: bool) -> list[CheckResult]:
        if is_whole:  # though its last instant has no estimate
            self._checks.memory.reached_s = np.inf
        return self._checks.results()
