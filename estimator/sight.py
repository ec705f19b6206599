"""Which states the sensors cannot see, by the model's slopes at trim."""

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.model.model import Model

_RANK = 1e-11
_FADED = 0.05
_DOUBLINGS = 24


def unseen_states(model: Model, sensors: Floats, sizes: Floats, horizon_s: float) -> Floats:
    """Whether an error in each state could last for `horizon_s`, and never show in a reading.

    `sensors` says which are in use. The states are measured in their `sizes`.
    """
    n = len(model.states)
    A = model.state_matrix * sizes / sizes[:, None] * horizon_s
    fresh = model.reading_slopes[sensors, :n] * sizes
    fresh = fresh / np.maximum(np.abs(fresh).max(axis=1, keepdims=True, initial=0), 1e-300)
    hidden = np.eye(n)  # its rows span what has not shown yet
    while fresh.size and len(hidden):
        _, singular, directions = np.linalg.svd(fresh @ hidden.T)
        shown, hidden = np.vsplit(directions @ hidden, [np.count_nonzero(singular > _RANK)])
        fresh = shown @ A / (np.abs(A).max() or 1)
    if not len(hidden):
        return np.zeros(n, bool)
    half, identity = hidden @ A @ hidden.T / 2 ** (_DOUBLINGS + 1), np.eye(len(hidden))
    with np.errstate(all="ignore"):
        step = np.linalg.solve(identity - half, identity + half)
        flow = np.nan_to_num(np.linalg.matrix_power(step, 2**_DOUBLINGS), nan=1e6).clip(-1e6, 1e6)
    return np.linalg.norm(hidden.T @ flow, axis=1) > _FADED  # type: ignore[no-any-return]
