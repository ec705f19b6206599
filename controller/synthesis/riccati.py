"""The linear-quadratic core of a design, with its own check of the poles."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance, solve_continuous_are, solve_discrete_are

from plant_sim.arrays import Floats

_MARGIN = 1e-13  # relative to the fastest pole: anything slower is rounding noise


class NotStabilised(ArithmeticError):
    """No optimal law stabilises. `shape` says how much each state takes part in the motion."""

    def __init__(self, pole: complex, shape: Floats, is_controllable: bool) -> None:
        super().__init__(f"no law stabilises the pole at {pole:.4g}")
        self.pole, self.shape, self.is_controllable = pole, shape, is_controllable


class Riccati(NamedTuple):
    P: Floats
    K: Floats  # u = Kx
    curvature: Floats  # half the second derivative, in u, of what is minimised
    poles: np.ndarray


def solve_riccati(A: Floats, B: Floats, weights: Floats, sampled: bool) -> Riccati:
    """`weights` is [[Q, S], [S', R]], over the states and then the inputs."""
    n = len(A)
    # Measure each input in units that cost 1, since their own may differ by many decades.
    units = np.r_[np.ones(n), np.diag(weights)[n:] ** -0.5]
    weights, B = (weights + weights.T) / 2 * np.outer(units, units), B * units[n:]
    Q, S, R = weights[:n, :n], weights[:n, n:], weights[n:, n:]
    try:
        with warnings.catch_warnings(action="ignore"):
            solver = solve_discrete_are if sampled else solve_continuous_are
            P = solver(A, B, Q, R, s=S)
            curvature = R + B.T @ P @ B if sampled else R
            K = -np.linalg.solve(curvature, B.T @ (P @ A if sampled else P) + S.T)
            poles = np.linalg.eigvals(A + B @ K).astype(complex)
    except (np.linalg.LinAlgError, ValueError):
        raise _diagnose(A, B, sampled) from None
    growth = _growth(poles, sampled)
    if growth.max() > -_MARGIN * np.abs(poles - sampled).max():
        raise _diagnose(A, B, sampled)
    return Riccati(P, units[n:, None] * K, curvature / np.outer(units[n:], units[n:]), poles)


def _growth(poles: np.ndarray, sampled: bool) -> Floats:
    return np.abs(poles) - 1 if sampled else poles.real


def _diagnose(A: Floats, B: Floats, sampled: bool) -> NotStabilised:
    """The Hautus test: find a pole that does not decay and that no input reaches."""
    A, (units, _) = matrix_balance(A, permute=False, separate=True)
    B = B / units[:, None]
    poles, shapes = np.linalg.eig(A)
    size = np.abs(A - sampled * np.eye(len(A))).max() or 1.0
    for pole in poles[_growth(poles, sampled) > -_MARGIN * size]:
        pencil = np.hstack([(A - pole * np.eye(len(A))) / size, B / (np.abs(B).max() or 1.0)])
        left, singular_values, _ = np.linalg.svd(pencil)
        if singular_values[-1] < 1e-7:
            return NotStabilised(complex(pole), np.abs(left[:, -1]), is_controllable=False)
    marginal = np.abs(_growth(poles, sampled)).argmin()
    return NotStabilised(complex(poles[marginal]), np.abs(shapes[:, marginal]), True)
