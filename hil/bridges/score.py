"""The cost and the books of an external flight, from the state that the simulator reports."""

from collections import deque

import numpy as np

from hil.link.messages import Finish, Values
from plant_sim.arrays import Floats
from plant_sim.compiler.vectors import near
from plant_sim.plant.plant import Plant


class Score:
    """It keeps the built-in plant's books, so that both are judged by one rule."""

    def __init__(self, plant: Plant, noise: Floats) -> None:
        """`noise` is the stated variance of each state's own sensor."""
        self.plant, self._noise = plant, noise
        self._window_s = plant.memory.judged_ticks * plant.period_s - plant.period_s / 2
        self._last_squares: deque[tuple[float, Floats]] = deque()
        self._state_cost: float | None = None
        self._heights_m: tuple[float, float] | None = None  # the first and the lowest
        self.cost, self.has_diverged = 0.0, False

    def steer(self, time_s: float) -> Values:
        """Make the changes that are due, and return the set points."""
        if not (course := self.plant.course):
            return []
        self.plant.memory.time = time_s
        for kernel in course.kernels:
            kernel()
        return course.setpoints.tolist()  # type: ignore[no-any-return]

    def unwrapped(self, state: Values) -> Values:
        """With each angle carried on from the last state."""
        if not (course := self.plant.course):
            return state
        rows = zip(state, self.plant.memory.state.tolist(), course.memory.is_angle, strict=True)
        return [near(value, last) if is_angle else value for value, last, is_angle in rows]

    def add(
        self, time_s: float, step_s: float, state: Values, applied: Values, height_m: float | None
    ) -> None:
        m = self.plant.memory
        if self.plant.course:
            m.state[:] = state
            self.plant.course.kernels[-1]()
        x, u = state - m.trim_states, applied - m.trim_inputs
        if self._state_cost is None:  # the rig need not start where the scenario says
            m.start = m.peak = np.abs(x)
            m.bound *= max(1, 1e3 * (m.start / m.bound).max())
        if not (np.abs(x) < m.bound).all():
            self.has_diverged, m.lost_at[:] = True, state
            return
        state_cost = float(x @ m.Q @ x)
        if self._state_cost is not None:
            self.cost += step_s * ((self._state_cost + state_cost) / 2 + float(u @ m.R @ u))
        self._state_cost, m.state[:] = state_cost, state
        np.maximum(m.peak, np.abs(x), out=m.peak)
        self._last_squares.append((time_s, x * x))
        while self._last_squares[0][0] <= time_s - self._window_s:
            self._last_squares.popleft()
        if height_m is not None:
            first, lowest = self._heights_m or (height_m, height_m)
            self._heights_m = first, min(lowest, height_m)

    def result(self, ticks: int, missed: int) -> Finish:
        plant, m = self.plant, self.plant.memory
        if not (self._last_squares and ticks):
            return Finish(outcome="failed", cost=0.0, final=[], ticks=ticks, missed=missed)
        squares = np.mean([squares for _, squares in self._last_squares], axis=0)
        m.mean_square = np.maximum(squares - self._noise, 0)
        m.tick, m.diverged = m.ticks, self.has_diverged
        lost_m = self._heights_m[0] - self._heights_m[1] if self._heights_m else None
        final = plant.state.tolist()
        return Finish(plant.outcome, self.cost, final, ticks, missed, lost_m, plant.books)
