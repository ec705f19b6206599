"""The cost and the verdict of an external flight, from the state that the simulator reports."""

from collections import deque

import numpy as np

from hil.link.messages import Finish, Values
from plant_sim.plant.plant import outcome_of, place
from plant_sim.plant.step import PlantBlock


class Score:
    """It keeps the built-in plant's books, so that both are judged by one rule."""

    def __init__(self, books: PlantBlock) -> None:
        self._books = books
        self._last_second: deque[tuple[float, np.ndarray]] = deque()
        self._state_cost: float | None = None
        self._heights_m: tuple[float, float] | None = None  # the first and the lowest
        self.cost, self.has_diverged = 0.0, False

    def add(
        self, time_s: float, step_s: float, state: Values, applied: Values, height_m: float | None
    ) -> None:
        books = self._books
        x, u = state - books.trim_states, applied - books.trim_inputs
        if self._state_cost is None:
            trim = books.trim_states, books.trim_inputs
            place(books, np.array(state), books.parameters, *trim)
        if not np.abs(x).max() < books.bound:
            self.has_diverged = True
            return
        state_cost = float(x @ books.Q @ x)
        if self._state_cost is not None:
            self.cost += step_s * ((self._state_cost + state_cost) / 2 + float(u @ books.R @ u))
        self._state_cost, books.state[:] = state_cost, state
        self._last_second.append((time_s, x * x))
        while self._last_second[0][0] <= time_s - 1:
            self._last_second.popleft()
        if height_m is not None:
            first, lowest = self._heights_m or (height_m, height_m)
            self._heights_m = first, min(lowest, height_m)

    def result(self, ticks: int, missed: int) -> Finish:
        books = self._books
        if not (self._last_second and ticks):
            return Finish(outcome="failed", cost=0.0, final=[], ticks=ticks, missed=missed)
        books.mean_square[:] = np.mean([squares for _, squares in self._last_second], axis=0)
        books.tick, books.diverged = books.ticks, self.has_diverged
        lost_m = self._heights_m[0] - self._heights_m[1] if self._heights_m else None
        return Finish(outcome_of(books), self.cost, books.state.tolist(), ticks, missed, lost_m)
