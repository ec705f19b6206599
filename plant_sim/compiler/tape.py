"""Makes a program by running ordinary numpy arithmetic, or another program, on named slots."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from plant_sim.compiler.program import Function, Operand, Program, Step


class Tape:
    """Equal steps are shared."""

    def __init__(self) -> None:
        self._steps: dict[tuple[Function, tuple[Operand, ...]], Step] = {}

    def slots(self, argument: str, count: int) -> list["Slot"]:
        return [Slot(self, f"{argument}[{index}]") for index in range(count)]

    def add(self, function: Function, operands: tuple[Operand, ...], origin: str = "") -> str:
        step = Step(f"t{len(self._steps)}", function, operands, origin)
        return self._steps.setdefault((function, operands), step).result

    def program(self, outputs: Iterable[Any], residues: Iterable[float] = ()) -> Program:
        """With only the steps that these outputs need."""
        results = tuple(map(_operand, outputs))
        needed, steps = set(results), []
        for step in reversed(self._steps.values()):
            if step.result in needed:
                needed.update(step.operands)
                steps.append(step)
        return Program(tuple(reversed(steps)), results, frozenset(residues))


class Slot(NDArrayOperatorsMixin):
    def __init__(self, tape: Tape, name: str) -> None:
        self.tape, self.name = tape, name

    def __array_ufunc__(self, function: Function, method: str, *given: Any) -> Any:
        operands = tuple(map(_operand, given))
        if function is np.multiply and 0.0 in operands:
            return 0.0
        if (function, True) in ((np.multiply, 1.0 in operands), (np.add, 0.0 in operands)):
            return self
        return Slot(self.tape, self.tape.add(function, operands))


def _operand(value: Any) -> Operand:
    return (
        value.name if isinstance(value, Slot) else value if isinstance(value, str) else float(value)
    )
