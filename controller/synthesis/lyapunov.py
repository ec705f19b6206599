"""The linear equation that each degree of the value function solves.

Its solution is the sum of the residual r along the linear closed loop's motion: Σ r(Aᵏx), or
∫ r(exp(At) x) dt. Each pass doubles the horizon that the sum covers, by one linear change of
variables, so no matrix with a row for each monomial is ever formed.
"""

import numpy as np
from scipy.linalg import expm, matrix_balance

from plant_sim.algebra.series import Series
from plant_sim.arrays import Floats

_FIRST_HORIZON = 0.25  # in units of the fastest rate of any monomial
_TAYLOR_TERMS = 13  # 0.25¹³ / 14! is below rounding
_MAX_DOUBLINGS = 80


def accumulate(residual: Series, closed_loop: Floats, sampled: bool) -> Series:
    """Solve V(x) - V(Ax) = r(x) if sampled, or else -∇V·Ax = r(x). r is of its top degree only."""
    degree = residual.space.degree
    x = Series.variables(len(closed_loop), degree)
    balanced, (units, _) = matrix_balance(closed_loop, permute=False, separate=True)
    total, transition = residual, closed_loop
    if not sampled:
        horizon = _FIRST_HORIZON / (degree * np.linalg.norm(balanced, np.inf))
        velocity = x.mixed(closed_loop)
        total = term = residual * horizon
        for k in range(2, _TAYLOR_TERMS + 1):
            term = (velocity * term.gradient().to_degree(degree)).sum() * (horizon / k)
            total = total + term
        transition = units[:, None] * expm(balanced * horizon) / units
    for _ in range(_MAX_DOUBLINGS):
        if np.linalg.norm(transition * units / units[:, None], np.inf) < 1e-17 ** (1 / degree):
            break
        total = total + total.compose(x.mixed(transition))
        transition = transition @ transition
    return total
