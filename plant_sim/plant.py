"""The simulated plant: fixed-step RK4 with seeded noise, sensors, actuators and the verdict."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from plant_sim.arrays import Floats, Memory
from plant_sim.compiler import Kernel
from plant_sim.errors import InputError
from plant_sim.motion import motion_fields
from plant_sim.weights import weight_matrix

if TYPE_CHECKING:
    from plant_sim.model import Model

Outcome = Literal["recovered", "not recovered", "diverged"]
Values = Mapping[str, float | str]

_DIVERGENCE_FACTOR = 1e3
_DRAWN_AHEAD_TICKS = 32


class Plant:
    """The true system. Its memory holds `state`, `deflection`, `measurement` and `cost`."""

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
        from plant_sim.model import named_vector

        n, count = len(model.states), len(model.measurements)
        self.period_s, self.ticks = 1 / rate_hz, round(duration_s * rate_hz)
        if self.ticks < 1:
            raise InputError(f"duration_s: {duration_s:g} s is less than one tick")
        self.step_s = self.period_s / model.steps_per_tick(self.period_s)
        stated = tolerance or model.file.tolerance
        self._tolerance = named_vector("tolerance", "state", stated, model.states, np.inf)
        density = np.array([model.file.process_noise.get(name, 0.0) for name in model.states])
        self.memory = Memory(
            **motion_fields(model),
            period=self.period_s,
            tick=-1,
            ticks=self.ticks,
            command=model.trim().inputs,
            draws=np.zeros(n + 2 * count),
            state=np.zeros(n),
            parameters=model.means,
            measurement=np.zeros(count),
            process_std=noise * np.sqrt(density * self.period_s),
            sensor_std=[noise * sensor.noise_std for sensor in model.sensors],
            bias=[sensor.bias for sensor in model.sensors],
            quantum=[sensor.quantum for sensor in model.sensors],
            dropout_below=[
                NormalDist().inv_cdf(sensor.dropout) if sensor.dropout else -np.inf
                for sensor in model.sensors
            ],
            Q=weight_matrix("Q", Q, model.states),
            R=weight_matrix("R", R, model.inputs),
            trim_states=np.zeros(n),
            trim_inputs=np.zeros(len(model.inputs)),
            cost=0.0,
            bound=0.0,
            diverged=False,
            judged_ticks=min(self.ticks, max(1, round(rate_hz))),
            mean_square=np.zeros(n),
            tolerance=np.zeros(n),
        )
        values = model.parameter_values(parameters)
        trim = model.trim(values)
        self.place(self.memory.block, model.start(initial, trim.states), values, *trim)
        self.kernel = Kernel(
            "plant_sim.kernels.step_plant",
            {"dynamics": model.dynamics, "measure": model.measure},
            self.memory,
        )
        self._random = np.random.default_rng(seed)

    def place(
        self, blocks: np.ndarray, start: Floats, parameters: Floats, states: Floats, inputs: Floats
    ) -> None:
        """Give copies of this plant's block each a start, true parameters and their trim."""
        blocks["state"], blocks["parameters"] = start, parameters
        blocks["trim_states"], blocks["trim_inputs"] = states, inputs
        distance = np.abs(start - states).max(axis=-1)
        size = np.maximum(distance, np.abs(states).max(axis=-1))
        blocks["bound"] = _DIVERGENCE_FACTOR * np.maximum(1.0, size)
        default = np.where(distance > 1e-9 * size, 0.05 * distance, 0.01)[..., None]
        blocks["tolerance"] = self._tolerance if np.isfinite(self._tolerance).any() else default

    def step(self, command: ArrayLike | None = None) -> Floats:
        """Hold `command` for a tick, and return the measurement. The first call only measures."""
        if command is not None:
            self.memory.command[:] = command
        self._random.standard_normal(out=self.memory.draws)
        self.kernel.run()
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
        return outcomes(self.memory.block)[0]


def outcomes(blocks: np.ndarray) -> list[Outcome]:
    """Recovered: over the last second, each state's RMS distance from trim is within tolerance."""
    is_near = (np.sqrt(blocks["mean_square"]) <= blocks["tolerance"]).all(axis=-1)
    is_near &= blocks["tick"] >= blocks["ticks"]
    return [
        "diverged" if diverged else "recovered" if near else "not recovered"
        for diverged, near in zip(blocks["diverged"], is_near, strict=True)
    ]
