"""The whole loop in one process, compiled from the very steps that the three nodes call."""

from controller.kernels import close_loop
from estimator.kernels import step_filter
from plant_sim.arrays import Floats, Integers
from plant_sim.jit import Equations, Record, kernel
from plant_sim.kernels import copy, step_plant


@kernel
def fly_ticks(
    dynamics: Equations,
    measure: Equations,
    plant: Record,
    ukf: Record,
    controller: Record,
    tree: Integers,
    gains: Floats,
    terms: Floats,
    sent: Floats,
    queue: Floats,
    draws: Floats,
) -> None:
    """Advance by one tick for each row of `draws`, or until the flight ends."""
    for row in range(len(draws)):
        copy(plant.draws, draws[row])
        step_plant(dynamics, measure, plant)
        if plant.diverged or plant.tick == plant.ticks:
            return
        copy(ukf.measurement, plant.measurement)
        copy(ukf.applied, plant.command)
        ukf.elapsed = plant.period if plant.tick else 0.0
        step_filter(dynamics, measure, ukf)
        for i in range(len(plant.state)):
            copy(controller.modes[i], ukf.modes[i])
        copy(controller.germs, ukf.germs)
        copy(controller.reported_deflection, ukf.deflection)
        close_loop(dynamics, plant, controller, tree, gains, terms, sent, queue)
