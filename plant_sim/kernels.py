"""Compiled steps of the plant, and the pieces that the filter and the controller share."""

import math

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.jit import Equations, Record, kernel


@kernel
def copy(target: Floats, source: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def clip(value: float, bounds: Floats) -> float:
    """NaN passes through."""
    if value < bounds[0]:
        return float(bounds[0])
    return float(bounds[1]) if value > bounds[1] else value


@kernel
def all_finite(values: Floats) -> bool:
    total = 0.0
    for i in range(len(values)):
        total += 0.0 * values[i]
    return total == 0.0


@kernel
def evaluate_basis(m: Record, germs: Floats) -> None:
    """m.basis[k] = Ψk(germs), from the tables of `ChaosBasis`."""
    for i in range(len(germs)):
        below, value = 0.0, 1.0
        for k in range(m.basis_a.shape[1] - 1):
            above = (germs[i] - m.basis_a[i, k]) * value - m.basis_b[i, k] * below
            below, value = value, above / m.basis_b[i, k + 1]
            m.basis_factors[i, k + 1] = value
    for k in range(len(m.basis)):
        value = 1.0
        for i in range(len(germs)):
            value *= m.basis_factors[i, m.basis_indices[k, i]]
        m.basis[k] = value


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
def count_steps(m: Record, duration: float) -> int:
    return max(1, int(math.ceil(duration / m.max_step - 1e-6)))  # noqa: RUF046


@kernel
def actuate(m: Record, command: Floats, h: float) -> None:
    """Move the actuators over one step, and keep their start, middle and end in m.path."""
    for j in range(len(command)):
        target = clip(command[j], m.travel[j])
        for point in range(3):
            m.path[point, j] = deflection_after(
                m.deflection[j], target, m.lag[j], m.rate_limit[j], 0.5 * point * h
            )
        m.deflection[j] = m.path[2, j]


@kernel
def rk4(dynamics: Equations, m: Record, x: Floats, p: Floats, h: float) -> None:
    """One classical Runge-Kutta step of x, in place, under the inputs in m.path."""
    copy(m.stages[0], x)
    for stage in range(4):
        dynamics(m.stages[stage], m.path[(stage + 1) // 2], p, m.slopes[stage])
        if stage < 3:
            reach = h if stage == 2 else 0.5 * h
            for i in range(len(x)):
                m.stages[stage + 1, i] = x[i] + reach * m.slopes[stage, i]
    for i in range(len(x)):
        x[i] += h / 6 * (m.slopes[0, i] + 2 * (m.slopes[1, i] + m.slopes[2, i]) + m.slopes[3, i])


@kernel
def quadratic(weights: Floats, values: Floats, origin: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        for j in range(len(values)):
            total += (values[i] - origin[i]) * weights[i, j] * (values[j] - origin[j])
    return total


@kernel
def has_diverged(m: Record, state: Floats) -> bool:
    beyond = False
    for i in range(len(state)):
        beyond |= not abs(state[i] - m.trim_states[i]) < m.bound
    return beyond


@kernel
def integrate(dynamics: Equations, m: Record) -> None:
    """Fly one period under m.command, and add its cost. Stop at the step that diverges."""
    steps = count_steps(m, m.period)
    h = m.period / steps
    for _ in range(steps):
        actuate(m, m.command, h)
        rk4(dynamics, m, m.state, m.parameters, h)
        cost = 0.0
        for stage in range(4):
            rate = quadratic(m.Q, m.stages[stage], m.trim_states)
            rate += quadratic(m.R, m.path[(stage + 1) // 2], m.trim_inputs)
            cost += rate * h / (6 if stage % 3 == 0 else 3)
        m.diverged = has_diverged(m, m.state) or not math.isfinite(cost)
        if m.diverged:  # keep the last values that mean something
            copy(m.state, m.stages[0])
            return
        m.cost += cost


@kernel
def read_sensors(measure: Equations, m: Record) -> None:
    n, count = len(m.state), len(m.measurement)
    measure(m.state, m.deflection, m.parameters, m.measurement)
    for j in range(count):
        reading = m.measurement[j] + m.bias[j] + m.sensor_std[j] * m.draws[n + j]
        if m.quantum[j] > 0.0:
            reading = m.quantum[j] * np.rint(reading / m.quantum[j])
        m.measurement[j] = np.nan if m.draws[n + count + j] < m.dropout_below[j] else reading


@kernel
def step_plant(dynamics: Equations, measure: Equations, m: Record) -> None:
    """Go to the next tick and sample it. m.draws holds that tick's standard normal numbers."""
    if m.tick >= 0:
        integrate(dynamics, m)
        for i in range(len(m.state)):
            m.state[i] += m.process_std[i] * m.draws[i]
    m.tick += 1
    if m.tick > m.ticks - m.judged_ticks:
        for i in range(len(m.state)):
            m.mean_square[i] += (m.state[i] - m.trim_states[i]) ** 2 / m.judged_ticks
    read_sensors(measure, m)
