"""The plant's compiled tick: integrate, add noise, keep the cost, and read the sensors."""

import math

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.compiler.blocks import Block, floats
from plant_sim.compiler.kernels import Equations, evaluate, kernel
from plant_sim.compiler.vectors import copy, quadratic
from plant_sim.plant.motion import Motion, actuate, count_steps, fly_part

_MAX_PUSH = 1e-3


class PlantBlock(Block):
    motion: Motion
    period: float = 0.0  # s
    tick: int = -1  # the last one sampled
    time: float = 0.0  # s, of that
    ticks: int = 0  # in the flight
    command: Floats = floats("inputs")  # held over the next period
    draws: Floats = floats("states + measurements + measurements")  # standard normal, for a tick
    state: Floats = floats("states")
    parameters: Floats = floats("parameters + setpoints")  # the true values
    measurement: Floats = floats("measurements")  # NaN where a reading is missing
    process_std: Floats = floats("states")  # over one tick
    sensor_std: Floats = floats("measurements")
    bias: Floats = floats("measurements")
    quantum: Floats = floats("measurements")  # 0 for none
    dropout_below: Floats = floats("measurements")  # a lower draw loses the reading
    Q: Floats = floats("states", "states")
    R: Floats = floats("inputs", "inputs")
    trim_states: Floats = floats("states")  # for the true parameters
    trim_inputs: Floats = floats("inputs")
    has_trim: bool = True
    cost: float = 0.0  # so far
    bound: Floats = floats("states")  # further from trim than this is divergence
    diverged: bool = False
    lost_at: Floats = floats("states")  # where it did
    start: Floats = floats("states")  # the distance from trim at the start
    peak: Floats = floats("states")  # and the largest since
    judged_ticks: int = 0  # the last ones, on which the verdict rests
    mean_square: Floats = floats("states")  # of the distance, over those


@kernel
def has_diverged(m: PlantBlock, state: Floats) -> bool:
    """It has run away, or the model's own rates keep pushing it out of their domain."""
    is_lost = m.motion.pushed > _MAX_PUSH
    for i in range(len(state)):
        m.lost_at[i] = m.motion.outside[i] if m.motion.pushed > _MAX_PUSH else state[i]
        is_lost |= not abs(state[i] - m.trim_states[i]) < m.bound[i]
    return is_lost


@kernel
def integrate(dynamics: Equations, m: PlantBlock) -> None:
    """Fly one period under m.command, and add its cost. Stop at the step that diverges."""
    steps = count_steps(m.motion, m.period)
    step, is_new = m.period / steps, True
    while steps:
        if is_new:
            actuate(m.motion, m.command, step)
        h = fly_part(dynamics, m.motion, m.state, m.parameters, step)
        is_new = m.motion.done >= 1.0
        steps -= is_new
        cost = 0.0
        for stage in range(4):
            rate = quadratic(m.Q, m.motion.stages[stage], m.trim_states)
            rate += quadratic(m.R, m.motion.path[(stage + 1) // 2], m.trim_inputs)
            cost += rate * h / (6 if stage % 3 == 0 else 3)
        m.diverged = has_diverged(m, m.state) or not math.isfinite(cost)
        if m.diverged:  # keep the last values that mean something
            copy(m.state, m.motion.stages[0])
            return
        m.cost += cost


@kernel
def add_sensor_errors(m: PlantBlock) -> None:
    n, count = len(m.state), len(m.measurement)
    for j in range(count):
        reading = m.measurement[j] + m.bias[j] + m.sensor_std[j] * m.draws[n + j]
        if m.quantum[j] > 0.0:
            reading = m.quantum[j] * np.rint(reading / m.quantum[j])
        m.measurement[j] = np.nan if m.draws[n + count + j] < m.dropout_below[j] else reading


@kernel
def step_plant(dynamics: Equations, measure: Equations, m: PlantBlock) -> None:
    """Go to the next tick and sample it."""
    if m.tick >= 0:
        integrate(dynamics, m)
        for i in range(len(m.state)):
            m.state[i] += m.process_std[i] * m.draws[i]
    m.tick += 1
    m.time = m.tick * m.period
    for i in range(len(m.state)):
        m.peak[i] = max(m.peak[i], abs(m.state[i] - m.trim_states[i]))
        if m.tick > m.ticks - m.judged_ticks:
            m.mean_square[i] += (m.state[i] - m.trim_states[i]) ** 2 / m.judged_ticks
    evaluate(measure, m.state, m.motion.deflection, m.parameters, m.measurement)
    add_sensor_errors(m)
