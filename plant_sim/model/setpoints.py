"""Set points as users give them, from a file, from Python or from `hil set`."""

from collections.abc import Callable

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.errors import InputError
from plant_sim.files.named import Values, named_vector
from plant_sim.model.units import Shown

Ranges = dict[str, tuple[float, float]]

_ROUNDING = 1e-12


def setpoints_in(
    ranges: Ranges,
    convert: Callable[[str, object], float],
    display: Callable[[str], Shown],
    given: Values | None,
    others: Floats,
) -> Floats:
    """Those given, each within its range, and `others` for the rest."""

    def read(name: str, typed: object) -> float:
        value, (low, high), shown = convert(name, typed), ranges[name], display(name)
        if abs(np.clip(value, low, high) - value) <= _ROUNDING * max(-low, high):
            return float(np.clip(value, low, high))
        was_meant = (
            shown.scale != 1 and not isinstance(typed, str) and shown(low) <= value <= shown(high)
        )
        raise InputError(
            f"{shown.describe(value)} is outside its range, {shown.describe(low)} to "
            f"{shown.describe(high)}"
            + f'; for {shown.name} write "{value:g} {shown.name}"'
            * was_meant
        )

    return named_vector("setpoints", "set point", given, list(ranges), others, read)
