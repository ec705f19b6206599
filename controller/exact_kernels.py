"""The closed loop on the exact state, compiled, for a group of plants that move together.

A group's members are the nodes of a quadrature rule. Projecting them onto `basis` makes the
group the Galerkin system. A group of one, with a basis of one, is an ordinary flight.
`values[member]` holds the states and then the cost.
"""

import math

from controller.kernels import close_loop, feedback, follow_parameters
from plant_sim.arrays import Floats, Integers
from plant_sim.jit import Equations, Record, kernel
from plant_sim.kernels import copy, has_diverged, integrate, quadratic


@kernel
def project(values: Floats, basis: Floats, weights: Floats, modes: Floats) -> None:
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
def log(history: Floats, plants: Record, values: Floats) -> None:
    for q in range(len(values)):
        copy(history[q, : values.shape[1]], values[q])
        copy(history[q, values.shape[1] :], plants[q].deflection)


@kernel
def fly_held(
    dynamics: Equations,
    plants: Record,
    controllers: Record,
    tree: Integers,
    gains: Floats,
    terms: Floats,
    basis: Floats,
    weights: Floats,
    modes: Floats,
    values: Floats,
    times: Floats,
    history: Floats,
    sent: Floats,
    queues: Floats,
) -> int:
    """Each command is held for a tick. Return how many of `times` were reached."""
    n = values.shape[1] - 1
    tick = 0
    for row in range(len(times)):
        while (tick + 0.5) * plants[0].period < times[row]:
            for q in range(len(plants)):
                plant, controller = plants[q], controllers[q]
                plant.tick = tick
                for i in range(n):
                    plant.state[i] = controller.modes[i, 0] = values[q, i]
                copy(controller.reported_deflection, plant.deflection)
                close_loop(dynamics, plant, controller, tree, gains, terms, sent[q], queues[q])
                integrate(dynamics, plant)
                if plant.diverged:
                    return row
                copy(values[q, :n], plant.state)
                values[q, n] = plant.cost
            project(values, basis, weights, modes)
            tick += 1
        log(history[row], plants, values)
    return len(times)


@kernel
def fly_continuous(
    dynamics: Equations,
    plants: Record,
    controllers: Record,
    tree: Integers,
    gains: Floats,
    terms: Floats,
    basis: Floats,
    weights: Floats,
    modes: Floats,
    values: Floats,
    times: Floats,
    history: Floats,
    solver: Record,
    slopes: Floats,
    trial: Floats,
) -> int:
    """The law acts at every instant. Adaptive steps, by the embedded pair in `solver`."""
    members, n = len(plants), values.shape[1] - 1
    for q in range(members):
        follow_parameters(controllers[q])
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
                    copy(controller.state, trial[q])
                    feedback(controller, tree, gains, terms)
                    dynamics(controller.state, controller.command, plant.parameters, slope)
                    slope[n] = quadratic(plant.Q, controller.state, plant.trim_states)
                    slope[n] += quadratic(plant.R, controller.command, plant.trim_inputs)
                project(slopes[stage], basis, weights, modes)
            error = 1e-30
            for q in range(members):
                for i in range(n):
                    estimate = 0.0
                    for stage in range(len(slopes)):
                        estimate += step * solver.e[stage] * slopes[stage, q, i]
                    scale = solver.scale + abs(values[q, i] - plants[q].trim_states[i])
                    error += weights[q] * (estimate / (solver.tolerance * scale)) ** 2
            # The smallest step is always taken, so a corner or a blow-up cannot stall the solver.
            if error <= 1.0 or step <= solver.min_step:
                t = times[row] if step < h else t + step
                for q in range(members):
                    copy(values[q], trial[q])  # the pair's last stage is at the new state
                    copy(plants[q].deflection, controllers[q].command)
                    if has_diverged(plants[q], values[q, :n]):
                        return row
            if step == h or not error <= 1.0:
                growth = min(5.0, max(0.2, 0.9 * error**-0.1)) if math.isfinite(error) else 0.2
                h = max(solver.min_step, step * growth)
        log(history[row], plants, values)
    return len(times)
