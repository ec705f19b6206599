"""The closed loop on the exact state, compiled, for a group of plants that move together.

A group's members are the nodes of a quadrature rule. Projecting them onto `basis` makes the
group the Galerkin system. A group of one, with a basis of one, is an ordinary flight.
"""

import math
from typing import NamedTuple

from controller.flight.step import ControllerBlock
from plant_sim.arrays import Floats, Integers
from plant_sim.compiler.blocks import Block, Rows, floats
from plant_sim.compiler.kernels import Equations, call, evaluate, kernel
from plant_sim.compiler.vectors import copy, quadratic
from plant_sim.plant.step import PlantBlock, has_diverged


class Group(NamedTuple):
    plants: Rows[PlantBlock]
    controllers: Rows[ControllerBlock]
    plant_steps: Integers  # each member's bound kernel, to `call`
    controller_steps: Integers
    basis: Floats  # [member, mode]
    weights: Floats
    modes: Floats  # scratch
    values: Floats  # [member]: the states, and then the cost
    times: Floats
    history: Floats  # [time, member]: the values, and then the deflections


class Solver(Block):
    """An embedded Runge-Kutta pair, whose last stage is at the new state."""

    a: Floats = floats("stages + 1", "stages")
    e: Floats = floats("stages + 1")  # the weights of the error's estimate
    min_step: float = 0.0  # s
    scale: float = 0.0  # nearer to trim than this, the tolerance is absolute
    tolerance: float = 0.0


@kernel
def project(values: Floats, group: Group) -> None:
    basis, weights, modes = group.basis, group.weights, group.modes
    for i in range(values.shape[1] - 1):
        for k in range(len(modes)):
            modes[k] = 0.0
            for q in range(len(values)):
                modes[k] += weights[q] * basis[q, k] * values[q, i]
        for q in range(len(values)):
            values[q, i] = 0.0
            for k in range(len(modes)):
                values[q, i] += basis[q, k] * modes[k]


@kernel
def log(group: Group, row: int) -> None:
    width = group.values.shape[1]
    for q in range(len(group.values)):
        copy(group.history[row, q, :width], group.values[q])
        copy(group.history[row, q, width:], group.plants[q].motion.deflection)


@kernel
def ask_controller(group: Group, q: int, state: Floats) -> None:
    controller = group.controllers[q]
    for i in range(len(controller.state)):
        controller.modes[i, 0] = state[i]
    call(group.controller_steps[q])


@kernel
def fly_held(group: Group, queues: Floats, trim: Floats) -> int:
    """Each command is held for a tick. Return how many of the times were reached.

    A member's queue stands in for the ring: it has a row for this tick, and one a tick of delay.
    """
    tick, rows = 0, queues.shape[1]
    for k in range(len(queues) * rows):
        copy(queues[k // rows, k % rows], trim)
    for row in range(len(group.times)):
        while (tick + 0.5) * group.plants[0].period < group.times[row]:
            for q in range(len(group.plants)):
                plant, controller, values = group.plants[q], group.controllers[q], group.values[q]
                plant.tick = controller.tick = tick
                copy(plant.state, values)
                copy(controller.reported_deflection, plant.motion.deflection)
                copy(controller.pending, queues[q, tick % rows])
                ask_controller(group, q, values)
                copy(queues[q, (tick - 1) % rows], controller.command)
                copy(plant.command, queues[q, tick % rows])
                call(group.plant_steps[q])
                if plant.diverged:
                    return row
                copy(values[:-1], plant.state)
                values[-1] = plant.cost
            project(group.values, group)
            tick += 1
        log(group, row)
    return len(group.times)


@kernel
def fly_continuous(
    group: Group, dynamics: Equations, solver: Solver, slopes: Floats, trial: Floats
) -> int:
    """The law acts at every instant, and the steps adapt."""
    plants, controllers, values, times = group.plants, group.controllers, group.values, group.times
    members, n = len(plants), values.shape[1] - 1
    t, h = 0.0, solver.min_step
    for row in range(len(times)):
        while t < times[row]:
            step = min(h, times[row] - t)
            for stage in range(len(slopes)):
                for q in range(members):
                    plant, controller, slope = plants[q], controllers[q], slopes[stage, q]
                    for i in range(n + 1):
                        trial[q, i] = values[q, i]
                        for earlier in range(stage):
                            trial[q, i] += step * solver.a[stage, earlier] * slopes[earlier, q, i]
                    ask_controller(group, q, trial[q])
                    evaluate(
                        dynamics, controller.state, controller.command, plant.parameters, slope
                    )
                    slope[n] = quadratic(plant.Q, controller.state, plant.trim_states)
                    slope[n] += quadratic(plant.R, controller.command, plant.trim_inputs)
                project(slopes[stage], group)
            error = 1e-30
            for q in range(members):
                for i in range(n):
                    estimate = 0.0
                    for stage in range(len(slopes)):
                        estimate += step * solver.e[stage] * slopes[stage, q, i]
                    scale = solver.scale + abs(values[q, i] - plants[q].trim_states[i])
                    error += group.weights[q] * (estimate / (solver.tolerance * scale)) ** 2
            # The smallest step is always taken, so a corner or a blow-up cannot stall the solver.
            if error <= 1.0 or step <= solver.min_step:
                t = times[row] if step < h else t + step
                for q in range(members):
                    copy(values[q], trial[q])
                    copy(plants[q].motion.deflection, controllers[q].command)
                    if has_diverged(plants[q], values[q, :n]):
                        return row
            if step == h or not error <= 1.0:
                growth = min(5.0, max(0.2, 0.9 * error**-0.1)) if math.isfinite(error) else 0.2
                h = max(solver.min_step, step * growth)
        log(group, row)
    return len(times)
