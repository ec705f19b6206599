"""How large a step of a set point the law can fly, and so how fast a larger one may be led in.

A series law is local. Far from its trim it may diverge, or come to rest in the wrong place.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from controller.analysis.exact import ExactLoop
from plant_sim.model.model import Model
from plant_sim.plant.plant import bound_for

_HALVINGS = 6
_TIME_CONSTANTS = 20, 200  # to fly for: the longer, if a stop has slowed it
_MAX_TICKS = 200_000
_WILD = 1.25  # times the swing of a tiny step
_EXTREMES = 4  # of the parameters, beside their means


class Slew(NamedTuple):
    step: float  # a change this large is taken at once
    rate: float  # and the rest of a larger one at this rate


def slew_for(
    model: Model,
    index: int,
    loop_at: Callable[[Model], ExactLoop],
    wanted: list[tuple[float, float]],
) -> Slew | None:
    """None if the whole range is one step, or smaller ones do no better.

    The steps in `wanted`, each from a value to a value, are let through if they all work.
    """
    (low, high), is_it = model.setpoint_range[index], np.arange(len(model.setpoints)) == index
    at = cache(lambda value: model.at(np.where(is_it, value, model.setpoint_values)))

    stops = np.transpose(model.travel)
    loop_for = cache(lambda value: loop_at(at(value)))
    germs = np.stack([np.diag(edge) for edge in model.bulk.T], axis=1).reshape(
        -1, len(model.means) or 1
    )
    cases = [np.zeros(len(model.means)), *germs[:_EXTREMES]]

    @cache
    def fly(before: float, after: float, case: int) -> tuple[float, float]:
        """The largest distance over the first, and the time that runs up 90% of the cost."""
        values = model.means + model.stds * cases[case]
        (start, first), (trim, last) = at(before).trim(values), at(after).trim(values)
        is_held = ((stops[0] <= [first, last]) & ([first, last] <= stops[1])).all()
        if (
            (start == trim).all()
            or not is_held
            or at(before).trim_problems
            or at(after).trim_problems
        ):
            return 0.0, 0.0
        loop = loop_for(after)
        time_s, period_s = -1 / loop.law.poles.real.max(), loop.plant.period_s
        for count in _TIME_CONSTANTS:
            if count * time_s > _MAX_TICKS * period_s:
                return 0.0, 0.0  # too slow to try
            times = loop.times(max(count * time_s, 100 * period_s), 1001)
            bound = bound_for(at(after), start, times[-1]) / 50  # a wild flight is slow to fly
            flown = loop.fly(start[None], cases[case][None], times, bound=bound)
            errors, cost = flown.states[:, 0] - trim, flown.cost[:, 0]
            squares = np.einsum("ti,ij,tj->t", errors, loop.law.Q, errors)
            is_nearing = (
                flown.outcomes[0] == "not recovered"
                and squares[-1] < 0.999 * squares[len(times) // 2]
            )
            # One that is on its way at full effort would gain nothing from being led in.
            is_straining = is_nearing and np.isclose(flown.deflections[-1, 0], stops, atol=0).any()
            if is_straining or not is_nearing:
                break
        if flown.outcomes[0] != "recovered" and not is_straining:
            return np.inf, 0.0
        swing = np.sqrt(squares.max() / squares[0]) if squares[0] > 1e-12 * squares.max() else 1.0
        return float(swing), float(times[np.searchsorted(cost, 0.9 * cost[-1])])

    def works(before: float, after: float) -> bool:
        """Where a tiny step fails too, it is not the step's size that is to blame."""
        tiny = after + (before - after) / 2**_HALVINGS
        swings = ((fly(before, after, case)[0], case) for case in range(len(cases)))
        return all(s <= _WILD or s <= _WILD * fly(tiny, after, case)[0] for s, case in swings)

    for halvings in range(_HALVINGS):
        step = (high - low) / 2**halvings
        lows = np.linspace(low, high - step, min(2**halvings, 4)).tolist()
        legs = [(a, min(a + step, high))[::way] for a in lows for way in (1, -1)]
        if all(works(*leg) for leg in legs):
            time_s = max(fly(*leg, 0)[1] for leg in legs)
            if not (halvings and time_s):
                return None
            allowed = [abs(b - a) for a, b in wanted] if all(works(*leg) for leg in wanted) else []
            return Slew(float(max([step, *allowed])), float(f"{step / (2 * time_s):.2g}"))
    return None
