"""The weights of the cost J = ∫ (x'Qx + u'Ru) dt."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plant_sim.arrays import Floats
from plant_sim.errors import InputError, require_known
from plant_sim.files.named import Values, named_vector
from plant_sim.files.units import to_si

Weights = ArrayLike | Values | None  # a diagonal, by position or by name, or a matrix's rows

_ROUNDING = 1e-9


def from_matlab(text: str) -> list[Any]:
    """[10 0; 0 1], diag([10 1]) or 5*eye(2), as a diagonal or as rows."""
    match = re.fullmatch(r"(?:([^*]+)\*)?\s*(?:(diag|eye)\()?\[?(.*?)\]?\)?;?", text.strip())
    try:
        assert match
        factor, kind = to_si(match[1] or 1), match[2]
        rows = [row.replace(",", " ").split() for row in match[3].rstrip("; ").split(";")]
        numbers = [[factor * to_si(number) for number in row] for row in rows]
        if kind == "eye":
            ((size,),) = rows
            return [factor] * min(int(size), 1000)
    except (AssertionError, ValueError):
        forms = '[10, 1], [[10, 0], [0, 1]], "[10 0; 0 1]" or "diag([10 1])"'
        raise InputError(f"cannot read {text[:80]!r} as weights; write {forms}") from None
    is_vector = kind or len(rows) == 1 or all(len(row) == 1 for row in rows)
    return [number for row in numbers for number in row] if is_vector else numbers


def weight_matrix(name: str, given: Weights, over: Sequence[str], definite: bool = False) -> Floats:
    """A symmetric matrix, by default the identity."""
    size = len(over)
    if given is None:
        return np.eye(size)
    if isinstance(given, Mapping):
        for missing in [each for each in over if definite and each not in given]:
            require_known(name, "input", given, over)
            raise InputError(
                f"{name}: {missing} needs a weight, so that every input costs something"
            )
        kind = "input" if name == "R" else "state"
        given = named_vector(name, kind, given, over, 0, lambda _, value: to_si(value, ""))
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
