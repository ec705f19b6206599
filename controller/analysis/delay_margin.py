"""How slowly a continuous law may be sampled."""

import numpy as np
from scipy.linalg import expm

from controller.law import Law
from plant_sim.chaos.basis import ChaosBasis
from plant_sim.model.model import Model
from plant_sim.model.taylor import jacobian

_BISECTIONS = 12
_LONGEST_DELAY = 40


def slowest_stable_rate_hz(model: Model, law: Law, delay_ticks: int) -> float:
    """The sampling rate below which a continuous law, held and delayed, loses the nominal trim."""
    n, m, actuated = len(model.states), len(model.inputs), model.actuated
    size = n + len(actuated)
    x, u = model.trim()
    modes = len(law.outputs) // m
    at_means = ChaosBasis(model.parameters, law.chaos_order)(np.zeros(len(model.parameters)))
    gain = np.einsum("k,jki->ji", at_means, law.feedback.linear[:, ::modes].reshape(m, modes, size))
    # Rows of [states, deflections, held commands].
    motion = np.zeros((size + m, size + m))
    motion[:n, :n] = model.state_matrix
    motion[:n, size:] = jacobian(lambda inputs: model.rates(x, inputs), u)
    for row, j in enumerate(actuated, start=n):
        motion[:n, [row, size + j]] = motion[:n, [size + j, row]]
        motion[row, [row, size + j]] = np.array([-1, 1]) / max(model.actuators[j].lag_s, 1e-6)
    # A long delay acts as a shorter one of longer ticks.
    delay = min(delay_ticks, _LONGEST_DELAY)
    stretch = (delay_ticks + 0.5) / (delay + 0.5)

    def is_stable(rate_hz: float) -> bool:
        with np.errstate(all="ignore"):
            step = expm(motion * stretch / rate_hz)[:size]
        loop = np.eye(size + m * delay, k=m)
        loop[:size] = 0
        loop[:size, :size] = step[:, :size] + (0 if delay else step[:, size:] @ gain)
        if delay:
            loop[:size, size : size + m], loop[-m:, :size] = step[:, size:], gain
        return bool(np.isfinite(loop).all() and np.abs(np.linalg.eigvals(loop)).max() < 1)

    fast = 10 * np.abs(law.poles).max() * (delay_ticks + 1)
    slow = fast / 1e4
    for _ in range(_BISECTIONS):
        middle = np.sqrt(slow * fast)
        slow, fast = (slow, middle) if is_stable(middle) else (middle, fast)
    return float(fast)
