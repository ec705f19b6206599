"""The closed loop with the exact state and known parameters: the law alone, with no filter."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45

from controller.feedback import Controller
from controller.law import Law
from controller.problem import actuated_inputs
from plant_sim.arrays import Floats, Integers, Memory
from plant_sim.compiler import Kernel
from plant_sim.model import Model
from plant_sim.plant import Outcome, Plant, outcomes


class Flown(NamedTuple):
    """Arrays of [time, member, ...], which are NaN from where a member diverged."""

    states: Floats
    cost: Floats
    deflections: Floats
    outcomes: list[Outcome]


class ExactLoop:
    """A continuous law acts at every instant. A sampled one, or any through an actuator that
    lags, is held and delayed as in flight."""

    def __init__(
        self, model: Model, law: Law, plant: Plant, controller: Controller, delay_ticks: int
    ) -> None:
        self.model, self.law, self.plant = model, law, plant
        self._controller, self._delay_ticks = controller, delay_ticks
        self.is_held = law.order > 0 and (law.design == "sampled" or bool(actuated_inputs(model)))
        self._tables = _tables_on_means(law, controller.memory.modes.shape[1])
        self._kernel: Kernel | None = None

    def times(self, duration_s: float, points: int) -> Floats:
        """Even times from 0 to the end, moved onto ticks where the command is held."""
        times = np.linspace(0, duration_s, points)
        if self.is_held:
            times = np.unique(np.rint(times / self.plant.period_s)) * self.plant.period_s
            times[-1] = duration_s
        return times

    def fly(
        self,
        starts: Floats,
        germs: Floats,
        times: Floats,
        galerkin: tuple[Floats, Floats] | None = None,
        bound: float | None = None,
    ) -> Flown:
        """Fly each row of `starts` and `germs`: apart, or as nodes of a (basis, weights) rule."""
        model, count, n = self.model, len(starts), len(self.model.states)
        parameters = model.means + model.stds * germs
        trim = model.trim(parameters)
        plants = np.repeat(self.plant.memory.block, count)
        self.plant.place(plants, starts, parameters, *trim)
        plants["bound"] = bound or plants["bound"]
        controllers = np.repeat(self._controller.memory.block, count)
        controllers["germs"] = germs
        values = np.zeros((count, n + 1))
        values[:, :n] = starts
        scale = np.abs(starts - trim.states).max() + 1e-6 * np.abs(starts).max() or 1.0

        basis, weights = galerkin or (np.ones((1, 1)), np.ones(1))
        size = len(weights)
        history = np.full((count // size, len(times), size, n + 1 + len(model.inputs)), np.nan)
        for group, first in enumerate(range(0, count, size)):
            members = slice(first, first + size)
            arguments = [
                *(plants[members], controllers[members], *self._tables),
                *(np.ascontiguousarray(basis), weights, np.zeros(basis.shape[1])),
                *(values[members], times, history[group]),
                *self._workspace(size, scale, tolerance=1e-9 if galerkin else 1e-7),
            ]
            name = f"controller.exact_kernels.{'fly_held' if self.is_held else 'fly_continuous'}"
            self._kernel = self._kernel or Kernel(name, {"dynamics": model.dynamics}, *arguments)
            reached = self._kernel.run_on(*arguments)
            plants["diverged"][members] = reached < len(times)

        flown = np.moveaxis(history, 1, 0).reshape(len(times), count, -1)
        last_second = flown[times > times[-1] - 1, :, :n]
        with np.errstate(over="ignore"):
            plants["mean_square"] = np.mean((last_second - trim.states) ** 2, axis=0)
        plants["tick"] = plants["ticks"]
        return Flown(flown[..., :n], flown[..., n], flown[..., n + 1 :], outcomes(plants))

    def _workspace(self, size: int, scale: float, tolerance: float) -> list[Floats | Memory]:
        if self.is_held:
            queue = np.tile(self.model.trim().inputs, (size, self._delay_ticks, 1))
            return [np.tile(self._controller.sent, (size, 1, 1)), queue]
        fastest = np.abs(self.law.poles).max() or 1.0
        solver = Memory(
            a=np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B]),
            e=RK45.E,
            min_step=min(self.model.max_step_s / 100, 0.05 / fastest),
            scale=1e-3 * scale,
            tolerance=tolerance,
        )
        shape = size, len(self.model.states) + 1
        return [solver, np.zeros((len(RK45.E), *shape)), np.zeros(shape)]


def _tables_on_means(law: Law, modes: int) -> tuple[Integers, Floats, Floats]:
    """With the state known, the higher modes are zero, and so is every monomial that holds one."""
    space = law.feedback.space
    is_higher = np.arange(space.variables) % modes > 0
    is_kept = ~space.powers[:, is_higher].any(axis=1)
    renumbered = np.cumsum(is_kept) - 1
    tree = np.stack([renumbered[space.parent], space.last], axis=1)[is_kept]
    return tree, np.ascontiguousarray(law.feedback.coefficients[:, is_kept]), np.zeros(len(tree))
