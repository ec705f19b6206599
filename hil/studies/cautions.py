"""What a user should hear about a scenario before it flies."""

import numpy as np

from hil.scenario.scenario import Scenario

_RATE_MARGIN = 1.3


def cautions(scenario: Scenario) -> list[str]:
    return [*_slow_rate(scenario), *_coarse_steps(scenario), *scenario.overruled]


def _slow_rate(scenario: Scenario) -> list[str]:
    law, run = scenario.law, scenario.settings.run
    if not law.order or law.design != "continuous":
        return []
    from controller.delay_margin import slowest_stable_rate_hz  # scipy is slow to import

    needed_hz = slowest_stable_rate_hz(scenario.model, law, run.delay_ticks)
    if run.rate_hz > _RATE_MARGIN * needed_hz:
        return []
    verdict = "too slow for" if run.rate_hz < needed_hz else "barely fast enough for"
    return [
        f"{run.rate_hz:g} Hz with {run.delay_ticks} tick(s) of delay is {verdict} this continuous "
        f"design, which is unstable below {needed_hz:.3g} Hz (its fastest pole is at "
        f"{np.abs(law.poles).max():.4g} /s). Raise run.rate_hz, or set "
        'controller.design = "sampled"'
    ]


def _coarse_steps(scenario: Scenario) -> list[str]:
    """The step suits the trim, and a stiff nonlinearity may be much faster at the start."""
    plant = scenario.plant()
    fastest = scenario.model.fastest_rate(plant.memory.state, plant.memory.parameters)
    if fastest * plant.step_s < 1:
        return []
    return [
        f"at the start the model moves at {fastest:.3g} /s, too fast for its steps of "
        f"{plant.step_s:.2g} s, so results may be wrong; set max_step_s = {0.25 / fastest:.1g} "
        "in the model"
    ]
