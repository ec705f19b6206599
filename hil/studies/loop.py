"""A scenario's whole loop in this process. It gives the lock-step run's results, bit for bit."""

from collections.abc import Iterator

import numpy as np

from hil.scenario.scenario import Scenario
from plant_sim.compiler import Kernel
from plant_sim.errors import InputError


class Loop:
    """Holds no state of a flight, so threads may share it."""

    def __init__(self, scenario: Scenario) -> None:
        settings = scenario.settings
        with scenario.keyed():
            if settings.faults:
                raise InputError("faults: only `hil run` injects them; remove them with faults=[]")
            if settings.plant.source != "builtin":
                raise InputError(
                    'plant.source: this flies the model itself, so it must be "builtin"'
                )
        if settings.estimator.filter != "ukf":
            scenario = scenario.varied(estimator={"filter": "ukf"})
        model = scenario.model
        self.plant, self.ukf = scenario.plant(), scenario.estimator()
        self._controller = controller = scenario.controller()
        self._queue = np.tile(model.trim().inputs, (settings.run.delay_ticks, 1))
        self.kernel = Kernel(
            "hil.studies.kernels.fly_ticks",
            {"dynamics": model.dynamics, "measure": model.measure},
            *(self.plant.memory, self.ukf.memory, controller.memory, *controller.tables),
            *(controller.sent, self._queue, np.zeros((1, 1))),
        )

    def fly(self, plant: np.ndarray, ukf: np.ndarray, seed: int, stride: int) -> Iterator[None]:
        """Fly copies of the two blocks. Yield at tick 0, and then after each `stride` ticks."""
        controller, random = self._controller, np.random.default_rng(seed)
        tree, gains, terms = controller.tables
        state = controller.memory.block.copy(), tree, gains, terms.copy(), controller.sent.copy()
        queue, width, rows = self._queue.copy(), plant["draws"].shape[1], 1
        while rows and not plant["diverged"][0]:
            self.kernel.run_on(plant, ukf, *state, queue, random.standard_normal((rows, width)))
            yield
            rows = min(stride, self.plant.ticks - int(plant["tick"][0]))
