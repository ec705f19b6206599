"""Where to design, so that straight lines between the designs give the right gains everywhere."""

import math
from collections.abc import Callable
from functools import cache
from itertools import count, pairwise

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.errors import InputError
from plant_sim.model.model import Model

# The linear gains at some set points, in units of cost, and a size for each state's.
Gains = Callable[[Floats], tuple[Floats, Floats]]

GAIN_ERROR = 0.03
MAX_NODES = 128
_UNCHANGED = 1e-3
_NARROWEST = 2.0**-8  # of a range: at a corner of the model, the gains jump
_PROBES = 0.5, 0.191, 0.854  # uneven, so that no symmetry hides an error


def choose_knots(model: Model, gains_at: Gains) -> tuple[list[list[float]], float]:
    """Each set point's knots, and the error that is left between them."""
    default, (lows, highs) = model.setpoint_values, model.setpoint_range.T
    # One set point may matter only where another is off its default.
    bases = dict.fromkeys(
        [
            tuple(default),
            tuple(
                default
                + (highs - lows) * 0.382 * np.where(highs - default > default - lows, 0.5, -0.5)
            ),
        ]
    )
    solved = cache(lambda values: gains_at(np.array(values)))

    def error(k: int, low: float, high: float, is_level: bool = False) -> float:
        worst = 0.0
        for base in bases:
            shares = 0, 1, *_PROBES[: None if 10 * (high - low) > highs[k] - lows[k] else 1]
            points = [(*base[:k], (1 - s) * low + s * high, *base[k + 1 :]) for s in shares]
            gains, sizes = map(np.array, zip(*map(solved, points), strict=True))
            line = gains[0] + np.multiply.outer(shares, gains[1] - gains[0]) * (not is_level)
            worst = max(worst, (np.linalg.norm(gains - line, axis=1) / sizes).max())
        return worst

    def split(k: int, low: float, high: float, allowed: float) -> list[tuple[float, float]]:
        """The end and the error of each part."""
        if high - low < _NARROWEST * (highs[k] - lows[k]):
            return [(high, 0.0)]
        if (found := error(k, low, high)) <= allowed:
            return [(high, found)]
        middle = (low + high) / 2
        return split(k, low, middle, allowed) + split(k, middle, high, allowed)

    matter = [k for k in range(len(default)) if error(k, lows[k], highs[k], True) > _UNCHANGED]
    for loosened in count():
        knots, worst = [[float(value)] for value in default], 0.0
        for k in matter:
            spans = pairwise(sorted({lows[k], default[k], highs[k]}))
            parts = [part for span in spans for part in split(k, *span, GAIN_ERROR * 2**loosened)]
            knots[k] = [float(lows[k]), *(float(end) for end, _ in parts)]
            worst = max(worst, *(found for _, found in parts))
        if math.prod(map(len, knots)) <= max(MAX_NODES, 3 ** min(len(matter), 6)):
            return knots, float(worst)
        if max(map(len, knots)) <= 3:
            break
    names = ", ".join(model.setpoints[k] for k in matter)
    raise InputError(f"the law depends on too many set points: {names}; make some constants")
