"""The weights of the cost J = ∫ (x'Qx + u'Ru) dt."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from plant_sim.arrays import Floats
from plant_sim.errors import InputError

Weights = ArrayLike | None  # a diagonal, or a matrix's rows

_ROUNDING = 1e-9


def weight_matrix(name: str, given: Weights, over: Sequence[str], definite: bool = False) -> Floats:
    """A symmetric matrix, by default the identity."""
    size = len(over)
    if given is None:
        return np.eye(size)
    try:
        matrix = np.atleast_1d(np.array(given, dtype=float))
    except (TypeError, ValueError):
        matrix = np.zeros((0, 1))
    if matrix.shape not in ((size,), (size, size)) or not np.isfinite(matrix).all():
        raise InputError(
            f"{name}: expected {size} number(s), one for each of {', '.join(over)}, "
            f"or a {size} × {size} matrix, not {given}"
        )
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    # Judged with a unit diagonal, since the quantities' units may differ by many decades.
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale <= 1e-7 * scale.max(initial=0) * (np.diag(matrix) <= 0)] = scale.max(initial=0) or 1
    scaled = matrix / np.outer(scale, scale)
    if np.abs(scaled - scaled.T).max(initial=0) > _ROUNDING:
        raise InputError(f"{name}: the matrix must be symmetric")
    lowest = np.linalg.eigvalsh(scaled).min(initial=1)
    if definite and lowest < _ROUNDING:
        raise InputError(f"{name}: must be positive definite, so that every input costs something")
    if lowest < -_ROUNDING:
        raise InputError(f"{name}: must be positive semidefinite, so that no state earns a reward")
    return np.asarray((matrix + matrix.T) / 2)
