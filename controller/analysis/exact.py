"""The closed loop with the exact state and known parameters: the law alone, with no filter."""

from typing import NamedTuple

import numpy as np

from controller.analysis.groups import Group, Solver, fly_continuous, fly_held
from controller.flight.controller import Controller
from controller.flight.step import LawTables, step_controller
from controller.law import Law
from plant_sim.arrays import Floats
from plant_sim.compiler.binding import Kernel
from plant_sim.compiler.blocks import Rows
from plant_sim.model.model import Model
from plant_sim.model.sizes import typical_sizes
from plant_sim.plant.plant import Plant, bound_for, place
from plant_sim.plant.step import step_plant
from plant_sim.plant.verdict import Outcome, books_of, inexact_states, outcome_of


class Flown(NamedTuple):
    """Arrays of [time, member, ...], which are NaN from where a member diverged."""

    states: Floats
    cost: Floats
    deflections: Floats
    outcomes: list[Outcome]
    inexact: int  # members whose steps could not be made fine enough


class ExactLoop:
    """A continuous law acts at every instant. A sampled one, or any through an actuator that
    lags, is held and delayed as in flight. The set points stay as the model has them."""

    def __init__(
        self, model: Model, law: Law, plant: Plant, controller: Controller, delay_ticks: int
    ) -> None:
        law = law.at(model.setpoint_values)
        self.model, self.law, self.plant = model, law, plant
        self._controller, self._delay_ticks = controller, delay_ticks
        self.is_held = law.order > 0 and (law.design == "sampled" or bool(model.actuated))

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
        bound: Floats | float | None = None,
    ) -> Flown:
        """Fly each row of `starts` and `germs`: apart, or as nodes of a (basis, weights) rule."""
        model, count, n = self.model, len(starts), len(self.model.states)
        parameters = model.means + model.stds * germs
        trim = model.trim(parameters)
        starts = model.near(starts, trim.states)
        furthest = starts[np.abs(starts - trim.states).argmax(axis=0), range(n)]
        bounds = bound_for(model, furthest, times[-1])
        floor = 1e-3 * typical_sizes(model, furthest, times[-1] / 10)
        basis, weights = galerkin or (np.ones((1, 1)), np.ones(1))
        size = len(weights)
        plants, controllers = Rows(self.plant.memory, size), Rows(self._controller.memory, size)
        sent = np.tile(self._controller.sent, (size, 1, 1))
        # Bound to these rows, which each group takes over in turn.
        plant_steps = [Kernel(step_plant, model.motion, model.measure, each) for each in plants]
        tables = [_tables_on_means(model, self.law) for _ in controllers]
        controller_steps = [
            Kernel(step_controller, model.motion, each, tables[q], sent[q])
            for q, each in enumerate(controllers)
        ]
        group = Group(
            plants,
            controllers,
            np.array([step.address if self.is_held else 0 for step in plant_steps]),
            np.array([step.address for step in controller_steps]),
            np.ascontiguousarray(basis),
            weights,
            modes=np.zeros(basis.shape[1]),
            values=np.zeros((size, n + 1)),
            times=times,
            history=np.zeros((len(times), size, n + 1 + len(model.inputs))),
        )
        flown, outcomes, inexact = np.empty((len(times), count, group.history.shape[-1])), [], 0
        fly_group = self._bind(group, floor, tolerance=1e-9 if galerkin else 1e-7)
        for members in np.arange(count).reshape(-1, size):
            plants.data[:] = self.plant.memory.data
            controllers.data[:] = self._controller.memory.data
            for k, plant, controller in zip(members, plants, controllers, strict=True):
                place(plant, starts[k], parameters[k], trim.states[k], trim.inputs[k], bounds)
                plant.bound[:], controller.germs = plant.bound if bound is None else bound, germs[k]
                controller.is_aimed = False
                if self.law.expansion:
                    tables[k % size].gains[:] = self.law.given(model, germs[k] * controller.adapts)
            group.values[:], group.history[:] = np.c_[starts[members], np.zeros(size)], np.nan
            sent[:] = self._controller.sent
            reached = fly_group()
            flown[:, members] = group.history
            for k, plant in zip(members, plants, strict=True):
                with np.errstate(over="ignore"):
                    errors = flown[times > 0.9 * times[-1], k, :n] - plant.trim_states
                    plant.mean_square = np.mean(errors**2, axis=0)
                plant.tick, plant.diverged = plant.ticks, reached < len(times)
                outcomes.append(outcome_of(books := books_of(plant), self.plant.tolerance))
                inexact += bool(not books.lost_at and inexact_states(books).any())
        return Flown(flown[..., :n], flown[..., n], flown[..., n + 1 :], outcomes, int(inexact))

    def from_the_start(self, duration_s: float) -> tuple[Outcome, float]:
        """The outcome and the cost, at the mean parameters."""
        start, germs = self.plant.memory.state[None], np.zeros((1, len(self.model.parameters)))
        flown = self.fly(start, germs, self.times(duration_s, 101))
        return flown.outcomes[0], float(np.nan_to_num(flown.cost[-1, 0], nan=np.inf))

    def _bind(self, group: Group, floor: Floats, tolerance: float) -> Kernel:
        model, shape = self.model, group.values.shape
        if self.is_held:
            queues = np.zeros((shape[0], self._delay_ticks + 1, len(model.inputs)))
            return Kernel(fly_held, group, queues, model.trim().inputs.copy(), nogil=True)
        from scipy.integrate import RK45  # slow to import

        fastest = max(np.abs(self.law.poles).max(), 1 / group.times[-1])
        small_step = min(model.steps_s[0] / 100, group.times[-1] / 1e5, 0.05 / fastest)
        solver = Solver(
            sizes={"stages": len(RK45.B), "states": len(floor)},
            a=np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B]),
            e=RK45.E,
            small_step=small_step,
            min_step=small_step / 256,
            floor=floor,
            tolerance=tolerance,
        )
        scratch = np.zeros((len(RK45.E), *shape)), np.zeros(shape)
        return Kernel(fly_continuous, group, model.motion, solver, *scratch, nogil=True)


def _tables_on_means(model: Model, law: Law) -> LawTables:
    """With the state known, the higher modes are zero, and so is every monomial that holds one."""
    space, kept = law.feedback.space, law.mean_terms(model, law.feedback)
    tree = np.stack([np.searchsorted(kept, space.parent[kept]), space.last[kept]], axis=1)
    gains = np.array(law.feedback.coefficients[:, kept], order="C")
    return LawTables(
        tree, gains[: len(model.inputs)] if law.expansion else gains, np.zeros(len(tree))
    )
