"""How the plant, the filter and the controller each integrate the model."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.compiler.blocks import Block, floats
from plant_sim.compiler.kernels import Equations, evaluate, kernel
from plant_sim.compiler.vectors import clip, copy

if TYPE_CHECKING:
    from plant_sim.model.model import Model


class Motion(Block):
    max_step: float = 0.0  # s
    lag: Floats = floats("inputs")  # s
    rate_limit: Floats = floats("inputs")
    travel: Floats = floats("inputs", 2)  # low and high
    deflection: Floats = floats("inputs")  # where the actuators are
    path: Floats = floats(3, "inputs")  # where they were at the start, middle and end of a step
    stages: Floats = floats(4, "states")  # of the last Runge-Kutta step
    slopes: Floats = floats(4, "states")  # at those stages


def motion_of(model: Model) -> Motion:
    """The actuators start at the nominal trim."""
    return Motion(
        sizes=model.sizes,
        max_step=model.max_step_s,
        lag=np.array([each.lag_s for each in model.actuators]),
        rate_limit=np.array([each.rate_limit or np.inf for each in model.actuators]),
        travel=np.array(model.travel),
        deflection=model.trim().inputs,
    )


@kernel
def deflection_after(start: float, command: float, lag: float, limit: float, t: float) -> float:
    """The exact solution of δ' = clip((command - δ) / lag, ±limit), for a held command."""
    error = command - start
    if limit < np.inf and abs(error) > limit * lag:
        ramp_s = abs(error) / limit - lag
        if t <= ramp_s:
            return start + math.copysign(limit * t, error)
        error, t = math.copysign(limit * lag, error), t - ramp_s
    return command - error * math.exp(-t / lag) if lag > 0.0 else command


@kernel
def count_steps(m: Motion, duration: float) -> int:
    return max(1, int(math.ceil(duration / m.max_step - 1e-6)))  # noqa: RUF046


@kernel
def actuate(m: Motion, command: Floats, h: float) -> None:
    """Move the actuators over one step, and keep their start, middle and end in m.path."""
    for j in range(len(command)):
        target, lag, limit = clip(command[j], m.travel[j]), m.lag[j], m.rate_limit[j]
        for point in range(3):
            m.path[point, j] = deflection_after(m.deflection[j], target, lag, limit, point * h / 2)
        m.deflection[j] = m.path[2, j]


@kernel
def rk4(dynamics: Equations, m: Motion, x: Floats, p: Floats, h: float) -> None:
    """One classical Runge-Kutta step of x, in place, under the inputs in m.path."""
    copy(m.stages[0], x)
    for stage in range(4):
        evaluate(dynamics, m.stages[stage], m.path[(stage + 1) // 2], p, m.slopes[stage])
        if stage < 3:
            reach = h if stage == 2 else 0.5 * h
            for i in range(len(x)):
                m.stages[stage + 1, i] = x[i] + reach * m.slopes[stage, i]
    for i in range(len(x)):
        x[i] += h / 6 * (m.slopes[0, i] + 2 * (m.slopes[1, i] + m.slopes[2, i]) + m.slopes[3, i])
