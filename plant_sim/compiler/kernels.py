"""Kernels: plain functions, in the part of Python that compiles, that never allocate or raise."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from plant_sim.files.storage import digest

Equations = Callable[[Any, Any, Any, Any], None]  # a model's program: (x, u, p, out)
Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: set[Callable[..., Any]] = set()


def kernel(function: Function) -> Function:
    """Mark a function that may be bound in a `Kernel`, or called by one that is."""
    KERNELS.add(function)
    return function


def callees(function: Callable[..., Any]) -> list[Callable[..., Any]]:
    """A kernel, and all that it calls, directly or not."""
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    called = [each for each in named if callable(each) and each in KERNELS]
    return list(dict.fromkeys([function, *(inner for each in called for inner in callees(each))]))


def call(bound: Any) -> int:
    """Run a bound kernel from within another. It is the same machine code, not a second copy."""
    return int(bound())


class Kind(NamedTuple):
    """An argument's type: a block or a number, an array of those, a program, or a named tuple."""

    dtype: np.dtype[Any] | None = None
    ndim: int = 0
    source: str = ""
    group: type | None = None
    members: tuple[Any, ...] = ()


class Recipe(NamedTuple):
    """All that decides a kernel's machine code."""

    function: Callable[..., Any]
    kinds: tuple[Kind, ...]


@cache
def digest_of(recipe: Recipe) -> str:
    """With the files that hold the kernel and its callees, and the compiler's own."""
    files = {Path(each.__code__.co_filename) for each in callees(recipe.function)}
    sources = sorted(file.read_bytes() for file in files | set(Path(__file__).parent.glob("*.py")))
    return digest(sources, recipe.kinds, [getattr(k.group, "_fields", ()) for k in recipe.kinds])
