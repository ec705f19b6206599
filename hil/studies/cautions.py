"""What a user should hear before a flight."""

import numpy as np

from controller.law import Law
from hil.verdict.judge import Judge
from plant_sim.model.model import Model

_RATE_MARGIN = 1.3


def cautions(judge: Judge) -> list[str]:
    model, law = judge.loop.model, judge.loop.law
    found = _slow_rate(model, law, 1 / judge.loop.period_s, judge.loop.delay_ticks)
    if (is_unseen := judge.unseen(np.ones(len(model.measurements), bool))).any():
        found.append(
            f"the sensors cannot see {', '.join(np.array(model.states)[is_unseen])} near trim: an "
            "error in the first guess would stay, and never show. Add a sensor in [measurements]"
        )
    return found + [
        f"{corner} has a corner at trim. The true model is flown, and the law is designed on a "
        "smooth stand-in: the mean of the corner's two sides"
        for corner in (model.local.corners if law.order else ())
    ]


def _slow_rate(model: Model, law: Law, rate_hz: float, delay_ticks: int) -> list[str]:
    if not law.order or law.design != "continuous":
        return []
    from controller.analysis.slowest_rate import slowest_stable_rate_hz

    needed_hz = slowest_stable_rate_hz(model, law, delay_ticks)
    if rate_hz > _RATE_MARGIN * needed_hz:
        return []
    verdict = "too slow for" if rate_hz < needed_hz else "barely fast enough for"
    return [
        f"{rate_hz:g} Hz with {delay_ticks} tick(s) of delay is {verdict} this continuous "
        f"design, which is unstable below {needed_hz:.3g} Hz (its fastest pole is at "
        f"{np.abs(law.poles).max():.4g} /s). Raise run.rate_hz, or set "
        'controller.design = "sampled"'
    ]
