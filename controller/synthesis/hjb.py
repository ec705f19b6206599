"""The series solution of the Hamilton-Jacobi-Bellman equation, one degree at a time.

A problem is F(X, U) and l(X, U), two series that vanish at the origin:

    continuous   0 = min_U [l + ∇V·F]          F is the rate of change, l the cost per second
    sampled      V = min_U [l + V(F)]          F is the next state, l the cost of one period

A Riccati equation gives V's quadratic and U's linear terms. Given U up to degree d - 1, V's terms
of degree d + 1 solve one linear equation, and U's terms of degree d follow from ∂/∂U = 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.synthesis.lyapunov import accumulate
from controller.synthesis.riccati import solve_riccati
from plant_sim.algebra.series import Series
from plant_sim.arrays import Floats

Lyapunov = Callable[[Series, Floats, bool], Series]


class Solution(NamedTuple):
    value: Series
    law: Series
    poles: np.ndarray  # eigenvalues of the closed loop's linear part


def solve_hjb(
    dynamics: Series, cost: Series, order: int, sampled: bool, solve_degree: Lyapunov = accumulate
) -> Solution:
    """The optimal feedback U(X) up to degree `order`, and the value V(X) up to `order` + 1."""
    n = len(dynamics)
    inputs = range(n, dynamics.space.variables)
    A, B = dynamics.linear[:, :n], dynamics.linear[:, n:]
    weights = cost.to_degree(2).gradient().linear / 2
    P, K, curvature, poles = solve_riccati(A, B, weights, sampled)

    X = Series.variables(n, order + 1)
    value = (X * X.mixed(P)).sum()
    law = X.mixed(K).to_degree(order)
    dynamics_by_input = [dynamics.derivative(j) for j in inputs]
    cost_by_input = [cost.derivative(j) for j in inputs]

    for degree in range(2, order + 1):
        above = Series.stack(X.space, [*X, *law.to_degree(order + 1)]).to_degree(degree + 1)
        loop = above.to_degree(degree)
        closed = dynamics.compose(loop)
        value_so_far = value.to_degree(degree + 1)
        if sampled:
            change = value_so_far.compose(closed.to_degree(degree + 1))
        else:
            slopes = value_so_far.gradient().to_degree(degree + 1)
            change = (slopes * closed.to_degree(degree + 1)).sum()
        residual = (cost.compose(above) + change).part(degree + 1)
        value = value + solve_degree(residual, A + B @ K, sampled).to_degree(order + 1)

        costate = value.to_degree(degree + 1).gradient()
        if sampled:
            costate = costate.compose(closed)
        stationarity = [
            by_cost.compose(loop) + (costate * by_dynamics.compose(loop)).sum()
            for by_cost, by_dynamics in zip(cost_by_input, dynamics_by_input, strict=True)
        ]
        correction = Series.stack(loop.space, stationarity).part(degree)
        law = law - correction.mixed(np.linalg.inv(2 * curvature)).to_degree(order)
    return Solution(value, law, poles)
