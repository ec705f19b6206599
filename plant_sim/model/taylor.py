"""A program's derivatives: as a power series, or by differences."""

from collections.abc import Callable, Sequence

import numpy as np

from plant_sim.algebra.series import Series
from plant_sim.arrays import Floats
from plant_sim.compiler.program import Program, Step
from plant_sim.errors import InputError


def expand(program: Program, x: Sequence[Series], u: Sequence[Series], p: Floats) -> Series:
    """The Taylor series of a program's outputs. An expression that has none is named.

    A corner has a stand-in: the mean of its two sides.
    """

    def require_series(step: Step, value: Series | Floats) -> None:
        if not np.isfinite(value.coefficients if isinstance(value, Series) else value).all():
            raise InputError(
                f"{step.origin} has no power series at trim: it, or its slope, is not finite "
                "there. Trim elsewhere, or round it off, as v/(v^2 + 0.01)^0.25 does a signed root"
            )

    # Adding zero gives an output that is constant the shape of the others.
    outputs = [output + 0 * x[0] for output in program(x, u, p, require_series)]
    return Series.stack(x[0].space, outputs)


def jacobian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Central differences, [..., output, input]. They need no series, so corners are allowed."""
    size = np.abs(point)
    # A small value is in small units, unless it is only the rounding of a zero.
    steps = 1e-6 * np.where(size < 1e-11, 1.0, np.clip(100 * size, None, np.maximum(size, 1.0)))
    with np.errstate(all="ignore"):
        columns = [
            (function(point + steps * unit) - function(point - steps * unit))
            / (2 * steps[..., [index]])
            for index, unit in enumerate(np.eye(point.shape[-1]))
        ]
    return np.stack(columns, axis=-1)
