"""What changes in a flight: set points and true parameters, and so the trim."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from plant_sim.arrays import Floats, Integers
from plant_sim.compiler.binding import Call, Kernel
from plant_sim.compiler.blocks import Block, Rows, floats, integers
from plant_sim.compiler.kernels import call, kernel
from plant_sim.compiler.vectors import copy, near
from plant_sim.errors import InputError, located
from plant_sim.files.named import Values, named_vector
from plant_sim.model.following import TrimBlock
from plant_sim.plant.step import PlantBlock

if TYPE_CHECKING:
    from plant_sim.model.model import Model

_EARLY = 1e-6  # ticks: what rounding may take off a time


class Change(NamedTuple):
    start_s: float
    ramp_s: float
    setpoints: Values
    parameters: Values


class Ramp(Block):
    """The last change of one value."""

    start_s: float = math.inf
    length_s: float = 0.0
    origin: float = 0.0
    target: float = 0.0


class CourseBlock(Block):
    ramps: Rows[Ramp]  # for each parameter and set point
    begun: int = 0  # changes
    is_angle: Integers = integers("states")
    is_flying: bool = False
    first_trim: Floats = floats("states")
    turns: Floats = floats("states")  # rad: an angle's trim follows it round, by whole turns
    seen: Floats = floats("states")  # the state, less those


@kernel
def value_on(ramp: Ramp, time: float) -> float:
    if time >= ramp.start_s + ramp.length_s or ramp.length_s == 0.0:
        return ramp.target
    return ramp.origin + (ramp.target - ramp.origin) * max(time - ramp.start_s, 0.0) / ramp.length_s


@kernel
def make_changes(m: PlantBlock, c: CourseBlock, rows: Floats, trim: TrimBlock, solve: Call) -> None:
    """Each row has a change's start, its length, the index of its value, and its target."""
    while c.begun < len(rows) and rows[c.begun, 0] <= m.time + _EARLY * m.period:
        row, k = rows[c.begun], int(rows[c.begun, 2])
        ramp = c.ramps[k]
        ramp.origin = value_on(ramp, row[0]) if ramp.start_s < math.inf else m.parameters[k]
        ramp.start_s, ramp.length_s, ramp.target = row[0], row[1], row[3]
        c.begun += 1
    for k in range(len(m.parameters)):
        if c.ramps[k].start_s < math.inf:
            m.parameters[k] = value_on(c.ramps[k], m.time)
    copy(trim.values, m.parameters)
    call(solve)
    m.has_trim = trim.is_found
    for i in range(len(m.state)):
        m.trim_states[i] = trim.point[i] + c.turns[i]
    for j in range(len(m.trim_inputs)):
        m.trim_inputs[j] = trim.point[len(m.state) + j]


@kernel
def follow_course(m: PlantBlock, c: CourseBlock) -> None:
    """The way that the trim has come counts as a start: it is what the flight had to make good."""
    for i in range(len(m.state)):
        if c.is_angle[i]:
            turn = math.tau * np.rint((m.state[i] - m.trim_states[i]) / math.tau)
            c.turns[i], m.trim_states[i] = c.turns[i] + turn, m.trim_states[i] + turn
        c.seen[i], trim = m.state[i] - c.turns[i], m.trim_states[i] - c.turns[i]
        if not c.is_flying:
            c.first_trim[i] = trim
            m.start[i] = m.peak[i] = abs(m.state[i] - m.trim_states[i])
        travel = abs((near(trim, c.first_trim[i]) if c.is_angle[i] else trim) - c.first_trim[i])
        m.start[i], m.peak[i] = max(m.start[i], travel), max(m.peak[i], travel)
        m.bound[i] = max(m.bound[i], 1e3 * travel)
    c.is_flying = True


class Course:
    def __init__(self, model: Model, plant: PlantBlock, changes: Sequence[Change]) -> None:
        self._plant, self._first_setpoint = plant, len(model.parameters)
        self.memory = CourseBlock(
            sizes=model.sizes,
            ramps=Rows(Ramp(), max(1, len(plant.parameters))),
            is_angle=np.isin(np.arange(len(model.states)), model.angles).astype(int),
            seen=plant.state,
        )
        self.kernels: list[Call] = [Kernel(follow_course, plant, self.memory)]
        if changes or model.setpoints:
            trimmer, rows = model.trimmer(), _rows(model, changes, plant.parameters.copy())
            parts = plant, self.memory, rows, trimmer.memory, trimmer.kernel
            self.kernels.insert(0, Kernel(make_changes, *parts))

    @property
    def setpoints(self) -> Floats:
        return self._plant.parameters[self._first_setpoint :]

    @property
    def targets(self) -> list[float]:
        """Where each set point is, or is on its way to."""
        pairs = zip(
            self.memory.ramps[self._first_setpoint :], self.setpoints.tolist(), strict=False
        )
        return [ramp.target if ramp.start_s < math.inf else value for ramp, value in pairs]

    @property
    def time_s(self) -> float:
        return self._plant.time

    def ask(self, index: int, target: float, ramp_s: float) -> None:
        """Change a set point from now on."""
        ramp, plant = self.memory.ramps[self._first_setpoint + index], self._plant
        ramp.origin, ramp.target = float(self.setpoints[index]), target
        ramp.start_s, ramp.length_s = plant.time, ramp_s


def _rows(model: Model, changes: Sequence[Change], values: Floats) -> Floats:
    rows, count, unset = [], len(model.parameters), np.full(len(model.setpoints), np.nan)
    for number, change in sorted(enumerate(changes), key=lambda entry: entry[1].start_s):
        place, names = f"changes[{number}]", list(model.parameters)
        with located(place, "."):
            true = named_vector(
                "parameters", "parameter", change.parameters, names, np.nan, model.units.read
            )
            targets = np.r_[true, model.setpoints_with(change.setpoints, unset)]
        if not len(changed := np.flatnonzero(~np.isnan(targets))):
            raise InputError(f"{place}: it changes nothing; give it setpoints or parameters")
        rows += [(change.start_s, change.ramp_s, k, targets[k]) for k in changed]
        values[changed] = targets[changed]
        with located(place):
            model.at(values[count:]).trim(values[:count])
    return np.array(rows).reshape(-1, 4)
