"""Offsets: constants added to some of the states' rates, which the filter learns as they drift.

With as many as there are independent sensors, a filter at rest agrees with all of its readings,
whatever the model's error.
"""

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.model.model import Model
from plant_sim.model.trim import independent


def drifting_states(model: Model) -> list[int]:
    """Those whose offsets the sensors can tell apart. A rate that is just a state comes last."""
    n, slopes = len(model.states), model.reading_slopes
    order = sorted(range(n), key=lambda i: str(model.dynamics.outputs[i]).startswith("x["))
    columns = np.block(
        [[model.links[:, :n], np.eye(n)[:, order]], [slopes[:, :n], 0 * slopes[:, :n]]]
    )
    return sorted(order[k - n] for k in independent(columns.T, first=2 * n) if k >= n)


def drift_densities(
    model: Model, drifting: list[int], noise: Floats, sensor_noise: Floats, time_s: float
) -> Floats:
    """With which each offset is followed in about `time_s`. The noises are spectral densities."""
    from scipy.linalg import matrix_balance  # slow to import

    A, (units, _) = matrix_balance(model.state_matrix, permute=False, separate=True)
    frequency = np.exp(1.4j) / time_s  # off the axis, where an undamped pole may be
    response = units[:, None] * np.linalg.inv(frequency * np.eye(len(A)) - A) / units
    shown = model.reading_slopes[:, : len(A)] @ response / np.sqrt(sensor_noise)[:, None]
    spread = np.eye(len(shown)) + (shown * noise) @ shown.conj().T
    information = np.sum(shown.conj() * np.linalg.solve(spread, shown), axis=0).real
    return 1 / (time_s**2 * information[drifting])  # type: ignore[no-any-return]
