"""How slowly a continuous law may be sampled."""

import numpy as np

from controller.analysis.linear import held_period
from controller.law import Law
from plant_sim.model.model import Model

_BISECTIONS = 12
_LONGEST_DELAY = 40


def slowest_stable_rate_hz(model: Model, law: Law, delay_ticks: int) -> float:
    """The sampling rate below which a continuous law, held and delayed, loses the nominal trim."""
    m, size = len(model.inputs), len(model.states) + len(model.inputs)
    # A long delay acts as a shorter one of longer ticks.
    delay = min(delay_ticks, _LONGEST_DELAY)
    stretch = (delay_ticks + 0.5) / (delay + 0.5)

    def is_stable(rate_hz: float) -> bool:
        Phi, Gamma, gain = held_period(model, law, stretch / rate_hz)
        loop = np.eye(size + m * delay, k=m)
        loop[:size] = 0
        loop[:size, :size] = Phi + (0 if delay else Gamma @ gain)
        if delay:
            loop[:size, size : size + m], loop[-m:, :size] = Gamma, gain
        return bool(np.isfinite(loop).all() and np.abs(np.linalg.eigvals(loop)).max() < 1)

    fast = 10 * np.abs(law.poles).max() * (delay_ticks + 1)
    slow = fast / 1e4
    for _ in range(_BISECTIONS):
        middle = np.sqrt(slow * fast)
        slow, fast = (slow, middle) if is_stable(middle) else (middle, fast)
    return float(fast)
