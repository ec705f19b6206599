"""Values that users give by name, as vectors."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from plant_sim.arrays import Floats
from plant_sim.errors import InputError, located, require_known
from plant_sim.files.units import to_si

Values = Mapping[str, float | str]


def named_vector(
    place: str,
    kind: str,
    given: Values | None,
    names: Sequence[str],
    defaults: ArrayLike,
    read: Callable[[str, object], float] = lambda name, value: to_si(value),
) -> Floats:
    """A table of values by name, as a vector in the order of `names`."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{place}: give them by name, as in {{{[*names, 'x'][0]!r}: 1}}")
    require_known(place, kind, given or {}, names)
    vector = np.array(np.broadcast_to(defaults, len(names)), dtype=float)
    for name, value in (given or {}).items():
        with located(f"{place}.{name}"):
            vector[names.index(name)] = read(name, value)
    return vector
