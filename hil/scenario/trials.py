"""The defaults that are found by flying the law on the exact state: its order, and its slews."""

from collections.abc import Callable, Sequence
from itertools import pairwise

from controller.analysis.exact import ExactLoop
from controller.analysis.steps import Slew, slew_for
from hil.scenario.settings import ChangeSettings
from plant_sim.model.model import Model

_MAX_STEPS = 6


def steps_in(model: Model, changes: Sequence[ChangeSettings]) -> list[tuple[Model, Model]]:
    """Before and after each change that moves the trim at once."""
    ordered, stops = sorted(changes, key=lambda change: change.start_s), [model]
    for change in ordered:
        stops.append(stops[-1].at(change.setpoints))
    return [
        (before, after)
        for change, (before, after) in zip(ordered, pairwise(stops), strict=True)
        if not change.ramp_s and (before.trim().states != after.trim().states).any()
    ][:_MAX_STEPS]


def better_order(asked: int, fly: Callable[[int], tuple[str, float]]) -> int | None:
    """Where the asked one fails: the highest that recovers, or one that costs half as much."""
    outcome, cost = fly(asked)
    if outcome == "recovered":
        return None
    trials = {order: fly(order) for order in (3, 1) if order < asked}
    recovering = [order for order, (end, _) in trials.items() if end == "recovered"]
    cheapest = min(trials, key=lambda order: trials[order][1])
    return recovering[0] if recovering else cheapest if trials[cheapest][1] < cost / 2 else None


def slews(
    model: Model,
    names: list[str],
    steps: list[tuple[Model, Model]],
    loop_at: Callable[[Model], ExactLoop],
) -> dict[str, Slew]:
    """For those of these set points that need one."""
    found = {}
    for k, name in enumerate(model.setpoints):
        # One that the plant itself feels cannot be put off.
        if name in names and not model.dynamics.reads(f"p[{len(model.parameters) + k}]"):
            wanted = [(a.setpoint_values[k], b.setpoint_values[k]) for a, b in steps]
            if slew := slew_for(model, k, loop_at, wanted):
                found[name] = slew
    return found
