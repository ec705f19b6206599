"""A kernel bound to its arguments: one call, from Python or from another kernel."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from plant_sim.compiler.blocks import Memory, Rows
from plant_sim.compiler.gateway import Way, builtin, python_caller
from plant_sim.compiler.machine_code import address_of
from plant_sim.compiler.program import Program
from plant_sim.compiler.recipe import Kind, Recipe


class Call:
    """Python's function, in a form that a kernel can `call`, if it keeps the GIL."""

    def __init__(
        self, function: Callable[[], int], prepare: Callable[[], object] = lambda: None
    ) -> None:
        """`prepare` does all that is slow, when a kernel would be compiled."""
        self.function, self._prepare = function, prepare

    def __call__(self) -> int:
        return self.function()

    @property
    def address(self) -> int:
        """What `call` takes. It is good for as long as this object lives."""
        return self.frame.ctypes.data

    @cached_property
    def frame(self) -> np.ndarray:
        """The address of some machine code, and of its one argument."""
        self._prepare()
        return np.array([python_caller(), id(self.function)], np.intp)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("frame", "run")}


class Kernel(Call):
    """It compiles, or loads from the cache, on first use. It can be pickled and deep-copied.

    An argument is a block, a model's program, an array, a named tuple of arrays, or another
    kernel, to `call`. A block's shapes are compiled in. An array's are not, so one compilation
    serves arrays of any size. If the first argument is bytes, each call of `run` gives them anew.
    """

    def __init__(
        self, function: Callable[..., Any], *arguments: Any, releases_gil: bool = False
    ) -> None:
        self.function, self.arguments, self._releases_gil = function, arguments, releases_gil

    def __call__(self) -> int:
        return self.run()

    @cached_property
    def run(self) -> Callable[..., int]:
        """The cheapest way to call it."""
        way: Way = "run_on_bytes" if isinstance(self.arguments[0], bytes) else "run"
        way = "run_without_gil" if self._releases_gil else way
        return builtin(way, self.address, keep_alive=(self.frame, self.arguments))

    @cached_property
    def frame(self) -> np.ndarray:
        words = [word for argument in self.arguments for word in _words(argument)]
        frame = np.array([address_of(self.recipe), 0, *words], np.intp)
        frame[1] = frame[2:].ctypes.data
        return frame

    @property
    def recipe(self) -> Recipe:
        return Recipe(self.function, tuple(map(_kind, self.arguments)))


def _kind(argument: Any) -> Kind:
    match argument:
        case Memory():
            return Kind(dtype=argument.data.dtype)
        case Rows():
            return _kind(argument.data)
        case bytes():
            return _kind(np.frombuffer(argument, np.uint8))
        case np.ndarray():
            return Kind(dtype=argument.dtype, ndim=argument.ndim)
        case Program():
            return Kind(source=argument.source("equations"))
        case Call():
            return Kind(dtype=np.dtype(np.intp))
    return Kind(group=type(argument), members=tuple(map(_kind, argument)))


def _words(argument: Any) -> Iterator[int]:
    """An argument as numba lays it out."""
    match argument:
        case Memory():
            yield argument.data.ctypes.data
        case Rows():
            yield from _words(argument.data)
        case bytes():
            yield from _words(np.frombuffer(argument, np.uint8))
        case np.ndarray():
            if not argument.flags.c_contiguous:
                raise TypeError("a kernel takes C-contiguous arrays only")
            yield from (0, 0, argument.size, argument.itemsize, argument.ctypes.data)
            yield from (*argument.shape, *argument.strides)
        case Program():
            yield 0
        case Call():
            yield argument.address
        case _:
            yield from (word for member in argument for word in _words(member))
