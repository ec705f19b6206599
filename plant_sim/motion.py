"""The memory in which the plant, the filter and the controller each integrate the model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from plant_sim.model import Model


def motion_fields(model: Model) -> dict[str, ArrayLike]:
    """The fields of the `actuate` and `rk4` kernels. Actuators start at the nominal trim."""
    n, m = len(model.states), len(model.inputs)
    return {
        "max_step": model.max_step_s,
        "lag": np.array([each.lag_s for each in model.actuators]),
        "rate_limit": np.array([each.rate_limit or np.inf for each in model.actuators]),
        "travel": np.reshape([a.travel or (-np.inf, np.inf) for a in model.actuators], (m, 2)),
        "deflection": model.trim().inputs,
        "path": np.zeros((3, m)),
        "stages": np.zeros((4, n)),
        "slopes": np.zeros((4, n)),
    }
