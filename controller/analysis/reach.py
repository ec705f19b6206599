"""How far from trim a law still recovers."""

import numpy as np

from controller.analysis.exact import ExactLoop
from plant_sim.arrays import Floats

_SCAN_POINTS = 41
_BISECTIONS = 12


def largest_start(
    loop: ExactLoop, start: Floats, germs: Floats, state: int, limit: float, duration_s: float
) -> float | None:
    """How far from trim, towards `limit`, one state can start with all nearer starts recovering.

    None means that the flight does not recover even with that state at trim.
    """
    # Near the limit a flight lingers, so allow it longer than the scenario does.
    slowest = max(-loop.law.poles.real.max(), 1e-300)
    duration_s = max(min(5 * duration_s, 40 / slowest), loop.plant.period_s)
    times = loop.times(duration_s, 501)

    def recovers(value: float) -> bool:
        moved = start.copy()
        moved[state] = value
        return loop.fly(moved[None], germs[None], times).outcomes[0] == "recovered"

    trim = loop.model.trim(loop.model.means + loop.model.stds * germs).states[state]
    good = None
    for bad in np.linspace(trim, limit, _SCAN_POINTS).tolist():
        if not recovers(bad):
            break
        good = bad
    else:
        return limit
    for _ in range(_BISECTIONS if good is not None else 0):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if recovers(middle) else (good, middle)
    return good
