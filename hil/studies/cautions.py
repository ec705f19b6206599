"""What a user should hear before a flight."""

import numpy as np

from controller.law import Law
from plant_sim.model.model import Model
from plant_sim.plant.plant import Plant

_RATE_MARGIN = 1.3


def cautions(model: Model, law: Law, plant: Plant, rate_hz: float, delay_ticks: int) -> list[str]:
    return [*_slow_rate(model, law, rate_hz, delay_ticks), *_coarse_steps(model, plant)]


def _slow_rate(model: Model, law: Law, rate_hz: float, delay_ticks: int) -> list[str]:
    if not law.order or law.design != "continuous":
        return []
    from controller.analysis.delay_margin import slowest_stable_rate_hz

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


def _coarse_steps(model: Model, plant: Plant) -> list[str]:
    """The step suits the trim, and a stiff nonlinearity may be much faster at the start."""
    fastest = model.fastest_rate(plant.memory.state, plant.memory.parameters)
    if fastest * plant.step_s < 1:
        return []
    return [
        f"at the start the model moves at {fastest:.3g} /s, too fast for its steps of "
        f"{plant.step_s:.2g} s, so results may be wrong; set max_step_s = {0.25 / fastest:.1g} "
        "in the model"
    ]
