"""What `hil design` says about a look-ahead: what it gains, and what a tick of it costs."""

from time import perf_counter
from typing import Any

import numpy as np

from hil.tick.loop import Loop
from hil.verdict.judge import seldom_planned
from plant_sim.compiler.binding import Call

_RING_S = 150e-6  # what the three processes spend on a tick, beside the filter and the law
_WORSE = 1.05


def ahead_report(loop: Loop, alone: Loop, seed: int, warnings: list[str]) -> dict[str, Any]:
    """One flight of each, through the filter. `alone` has the series law and no look-ahead."""
    planner, period_s, delay = loop.controller.planner, loop.plant.period, len(loop.parts[-1]) - 1
    assert planner
    step, plant, estimator, sample, controller, *rest = loop.parts
    spent: tuple[list[float], list[float]] = [], []
    timed = [
        _timed(call, times) for call, times in zip((estimator, controller), spent, strict=True)
    ]
    loop.parts = step, plant, timed[0], sample, timed[1], *rest  # type: ignore[assignment]
    planned = sum(planner.memory.is_flown for _ in loop.fly(seed, 1))
    list(alone.fly(seed, alone.plant.ticks))
    cost, without = (np.inf if each.plant.diverged else each.plant.cost for each in (loop, alone))
    whole_s = np.add(*spent) + _RING_S
    needed_s = max(whole_s.mean(), np.percentile(whole_s, 99) / max(delay, 1))
    if needed_s > period_s:
        warnings.append(
            f"this machine cannot hold {1 / period_s:g} Hz with this look-ahead, but only about "
            f"{1 / needed_s:.2g} Hz; shorten controller.horizon_s, or lower run.rate_hz"
        )
    results, share = loop.flown.results, min(planned / len(whole_s), 1.0)
    warnings += [
        f"in a trial flight, {text}"
        for text in loop.flown.broken_limits(results) + seldom_planned(share)
    ]
    is_bound = not all(each.passed for each in alone.flown.apart(alone.flown.results)[1])
    if cost > _WORSE * without and not is_bound and not planner.memory.deviations:
        warnings.append(
            f"from this start the look-ahead costs {cost / without:.3g} times what the series law "
            "does alone; lengthen controller.horizon_s, or shorten controller.horizon_step_s"
        )
    lengths = planner.intervals.data["length_s"][:-1]
    return {
        "horizon_s": planner.memory.horizon_s,
        "intervals": len(lengths),
        "longest_interval_s": float(lengths.max()),
        "deviations": planner.memory.deviations,
        "tick_us": _percentiles(spent[1]),
        "filter_us": _percentiles(spent[0]),
        "highest_rate_hz": float(1 / needed_s),
        "planned_share": share,
        "cost": cost,
        "cost_without": without,
    }


def _timed(call: Call, spent: list[float]) -> Call:
    run = call.run

    def timed() -> int:
        began = perf_counter()
        result: int = run()
        spent.append(perf_counter() - began)
        return result

    return Call(timed)


def _percentiles(spent: list[float]) -> dict[str, float]:
    return {f"p{p}": 1e6 * float(np.percentile(spent, p)) for p in (50, 99)}
