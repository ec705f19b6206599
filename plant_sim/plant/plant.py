"""The simulated plant: fixed-step RK4 with seeded noise, sensors, actuators and the verdict."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from plant_sim.arrays import Floats
from plant_sim.compiler.binding import Kernel
from plant_sim.errors import InputError
from plant_sim.files.named import Values, named_vector
from plant_sim.model.weights import weight_matrix
from plant_sim.plant.motion import motion_of
from plant_sim.plant.step import PlantBlock, step_plant

if TYPE_CHECKING:
    from plant_sim.model.model import Model

Outcome = Literal["recovered", "not recovered", "diverged"]

_DIVERGENCE_FACTOR = 1e3
_DRAWN_AHEAD_TICKS = 32


class Plant:
    """The true system. Its memory holds `state`, `measurement` and `cost`."""

    def __init__(
        self,
        model: Model,
        *,
        rate_hz: float,
        duration_s: float,
        initial: Values | None = None,
        parameters: Values | None = None,
        noise: bool = True,
        seed: int = 0,
        tolerance: Values | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
    ) -> None:
        self.period_s, self.ticks = 1 / rate_hz, round(duration_s * rate_hz)
        if self.ticks < 1:
            raise InputError(f"duration_s: {duration_s:g} s is less than one tick")
        self.step_s = self.period_s / model.steps_per_tick(self.period_s)
        stated = tolerance or model.file.tolerance
        limits = named_vector("tolerance", "state", stated, model.states, np.inf)
        density = np.array([model.file.process_noise.get(name, 0.0) for name in model.states])
        sensors, quantile = model.sensors, NormalDist().inv_cdf
        self.memory = PlantBlock(
            sizes=model.sizes,
            motion=motion_of(model),
            period=self.period_s,
            ticks=self.ticks,
            command=model.trim().inputs,
            process_std=noise * np.sqrt(density * self.period_s),
            sensor_std=np.array([noise * sensor.noise_std for sensor in sensors]),
            bias=np.array([sensor.bias for sensor in sensors]),
            quantum=np.array([sensor.quantum for sensor in sensors]),
            dropout_below=np.array(
                [quantile(s.dropout) if s.dropout else -np.inf for s in sensors]
            ),
            Q=weight_matrix("Q", Q, model.states),
            R=weight_matrix("R", R, model.inputs),
            judged_ticks=min(self.ticks, max(1, round(rate_hz))),
            is_tolerance_stated=bool(stated),
            tolerance=limits,
        )
        values = model.parameter_values(parameters)
        trim = model.trim(values)
        place(self.memory, model.start(initial, trim.states), values, *trim)
        self.kernel = Kernel(step_plant, model.dynamics, model.measure, self.memory)
        self._random = np.random.default_rng(seed)

    def step(self, command: ArrayLike | None = None) -> Floats:
        """Hold `command` for a tick, and return the measurement. The first call only measures."""
        if command is not None:
            self.memory.command[:] = command
        self._random.standard_normal(out=self.memory.draws)
        self.kernel()
        return self.memory.measurement

    def stepper(self) -> Callable[[list[float]], None]:
        """To use from now on in place of `step`. It avoids numpy, which is slow on cold caches."""
        write, run = self.memory.writer("command", "draws"), self.kernel.run
        shape = _DRAWN_AHEAD_TICKS, len(self.memory.draws)

        def draw() -> Iterator[list[float]]:
            while True:
                yield from self._random.standard_normal(shape).tolist()

        def step(command: list[float]) -> None:
            write(*command, *next(draws))
            run()

        draws = draw()
        return step

    @property
    def outcome(self) -> Outcome:
        return outcome_of(self.memory)


def place(m: PlantBlock, start: Floats, parameters: Floats, states: Floats, inputs: Floats) -> None:
    """Set the start, the true parameters and their trim, and size the verdict to them."""
    m.state, m.parameters, m.trim_states, m.trim_inputs = start, parameters, states, inputs
    distance = np.abs(start - states).max()
    size = np.maximum(distance, np.abs(states).max())
    m.bound = _DIVERGENCE_FACTOR * np.maximum(1.0, size)
    if not m.is_tolerance_stated:
        m.tolerance[:] = 0.05 * distance if distance > 1e-9 * size else 0.01


def outcome_of(m: PlantBlock) -> Outcome:
    """Recovered: over the last second, each state's RMS distance from trim is within tolerance."""
    is_near = m.tick >= m.ticks and (np.sqrt(m.mean_square) <= m.tolerance).all()
    return "diverged" if m.diverged else "recovered" if is_near else "not recovered"
