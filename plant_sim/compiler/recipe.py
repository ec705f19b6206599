"""All that decides a kernel's machine code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from plant_sim.compiler.kernels import source_digest
from plant_sim.files.storage import digest


class Kind(NamedTuple):
    """An argument's type: a block or a number, an array of those, a program, or a named tuple."""

    dtype: np.dtype[Any] | None = None
    ndim: int = 0
    source: str = ""
    group: type | None = None
    members: tuple[Any, ...] = ()


class Recipe(NamedTuple):
    function: Callable[..., Any]
    kinds: tuple[Kind, ...]

    @property
    def digest(self) -> str:
        fields = [getattr(kind.group, "_fields", ()) for kind in self.kinds]
        return digest(source_digest(self.function), self.kinds, fields)
