"""How near to trim a flight must end. A flight with a filter needs its evidence too."""

from typing import Literal

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.plant.books import Books
from plant_sim.plant.step import PlantBlock

Outcome = Literal["recovered", "not recovered", "diverged"]

SETTLED = 0.05
_AT_TRIM = 0.01  # a start this small, beside what follows, is no start
_INEXACT = 1e-3


def books_of(m: PlantBlock) -> Books:
    lost_at = m.lost_at.tolist(), m.motion.deflection.tolist(), m.parameters.tolist()
    lists = m.start, m.peak, np.sqrt(m.mean_square), m.bound, m.motion.shortfall
    start, peak, rms, bound, shortfall = (each.tolist() for each in lists)
    ending = m.tick >= m.ticks, lost_at if m.diverged else None, bool(m.has_trim)
    return Books(start, peak, rms, bound, shortfall, *ending)


def default_tolerance(books: Books, noise: Floats | float = 0.0) -> Floats:
    """5% of each state's own largest distance, and never less than `noise` or rounding.

    If all that started off trim went further off, that growth earns nothing.
    """
    start, peak = np.array(books.start), np.array(books.peak)
    floor = np.maximum(noise, 1e-9 * np.array(books.bound))
    is_started = start > np.maximum(floor, _AT_TRIM * peak)
    share = (start / np.maximum(peak, start + 1e-300))[is_started].max() if is_started.any() else 1
    return np.maximum(SETTLED * share * peak, floor)  # type: ignore[no-any-return]


def outcome_of(books: Books, tolerance: Floats | None) -> Outcome:
    """On the true state alone. None takes the default tolerance."""
    if books.lost_at:
        return "diverged"
    limits = default_tolerance(books) if tolerance is None else tolerance
    is_near = books.is_whole and books.has_trim and (books.rms <= limits).all()
    return "recovered" if is_near else "not recovered"


def inexact_states(books: Books) -> Floats:
    """Whether each state's steps left an error that shows, even at their finest."""
    bound = np.array(books.bound)
    sizes = np.maximum(books.peak, np.minimum(1e-9 * bound, 1e-6 * max(books.peak)))
    if books.lost_at:  # then the question is whether the steps made it diverge
        sizes = 10 * bound
    return np.array(books.shortfall) > _INEXACT * sizes  # type: ignore[no-any-return]
