"""Sensors that are slow, late, or on a circle, as the plant gives them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from plant_sim.arrays import Floats, Integers
from plant_sim.compiler.binding import Kernel
from plant_sim.compiler.blocks import Block, floats, integers
from plant_sim.compiler.kernels import Equations, evaluate, kernel
from plant_sim.compiler.vectors import copy, near
from plant_sim.errors import InputError
from plant_sim.plant.step import PlantBlock, add_sensor_errors

if TYPE_CHECKING:
    from plant_sim.model.model import Model

MAX_DELAY_TICKS = 100_000


class PacingBlock(Block):
    every: Floats = floats("measurements")  # ticks from one reading to the next
    lag: Floats = floats("measurements")  # ticks
    is_angle: Integers = integers("measurements")
    tick: int = 0
    readings: Floats = floats("measurements")  # given as they are now, and left as they arrive


@kernel
def pace(p: PacingBlock, line: Floats) -> None:
    """`line` keeps a row for each of the last ticks. A sensor with nothing new gives NaN."""
    copy(line[p.tick % len(line)], p.readings)
    for j in range(len(p.readings)):
        taken = p.tick - p.lag[j]
        p.readings[j] = np.nan
        if taken >= 0.0 and (taken + 1e-6) % p.every[j] < 1.0:
            before, share = line[int(taken) % len(line), j], taken % 1.0
            after = line[(int(taken) + (share > 0.0)) % len(line), j]
            after = near(after, before) if p.is_angle[j] else after
            p.readings[j] = before + share * (after - before)
    p.tick += 1


@kernel
def read_paced(measure: Equations, m: PlantBlock, p: PacingBlock, line: Floats) -> None:
    evaluate(measure, m.state, m.motion.deflection, m.parameters, p.readings)
    pace(p, line)
    copy(m.measurement, p.readings)
    add_sensor_errors(m)
    for j in range(len(p.readings)):
        if p.is_angle[j]:
            m.measurement[j] = near(m.measurement[j], 0.0)


class Pacing:
    def __init__(self, model: Model, period_s: float) -> None:
        every, lags = model.pacing(period_s)
        for name in np.array(model.measurements)[lags > MAX_DELAY_TICKS]:
            raise InputError(f"sensors.{name}.delay_s: it is over {MAX_DELAY_TICKS:,} ticks")
        is_angle = np.isin(np.arange(len(every)), model.angle_sensors).astype(int)
        self.is_needed = bool((every > 1).any() or lags.any() or is_angle.any())
        self.memory = PacingBlock(sizes=model.sizes, every=every, lag=lags, is_angle=is_angle)
        self.line = np.zeros((math.ceil(lags.max()) + 1, len(every)))
        self.kernel = Kernel(pace, self.memory, self.line)

    def __call__(self, readings: list[float]) -> list[float]:
        """For a simulator that reports everything, at once, in every frame."""
        self.memory.readings[:] = readings
        self.kernel()
        return self.memory.readings.tolist()  # type: ignore[no-any-return]
