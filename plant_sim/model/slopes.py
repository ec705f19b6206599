"""A program's first derivatives and its rounding, by the chain rule, so that units do not matter.

At a corner, the slope is the mean of the two sides'. A jump has none.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.compiler.program import Operand, Program, Step

_EXACT: dict[np.ufunc, Callable[..., tuple[Any, ...]]] = {
    np.add: lambda a, b: (1.0, 1.0),
    np.subtract: lambda a, b: (1.0, -1.0),
    np.negative: lambda a: (-1.0,),
    np.multiply: lambda a, b: (b, a),
    np.divide: lambda a, b: (1 / b, -a / b / b),
    np.absolute: lambda a: (np.sign(a),),
    np.sign: lambda a: (0.0,),
    np.maximum: lambda a, b: ((1 + np.sign(a - b)) / 2, (1 - np.sign(a - b)) / 2),
    np.minimum: lambda a, b: ((1 - np.sign(a - b)) / 2, (1 + np.sign(a - b)) / 2),
    np.arctan2: lambda y, x: (x / (x * x + y * y), -y / (x * x + y * y)),
}
_CORNERS = (np.absolute, np.sign, np.maximum, np.minimum, np.sqrt, np.power)


class Local(NamedTuple):
    slopes: Floats  # [..., output, state or input]
    magnitudes: Floats  # [..., output]: the size of its terms, which sets its rounding
    corners: list[str]  # the places in the file that have one here


def linearise(program: Program, x: Floats, u: Floats, p: Floats) -> Local:
    """The quantities are along the last axis. A slope that is not finite counts as 0."""
    shape = np.broadcast_shapes(x.shape[:-1], u.shape[:-1], p.shape[:-1])
    columns = [np.moveaxis(each, -1, 0) for each in (x, u, p)]
    slots = [f"{k}[{i}]" for k, each in zip("xup", columns, strict=True) for i in range(len(each))]
    values: dict[Operand, Any] = dict(
        zip(slots, [v for each in columns for v in each], strict=True)
    )
    # A row holds the slopes, and then the magnitude.
    count = x.shape[-1] + u.shape[-1]
    rows = {slot: np.zeros((*shape, count + 1)) for slot in values}
    for index, (slot, row) in enumerate(rows.items()):
        row[..., min(index, count)], row[..., -1] = 1, np.abs(values[slot])
    corners = []

    def row_of(operand: Operand) -> Floats:
        if isinstance(operand, str):
            return rows[operand]
        row = np.zeros((*shape, count + 1))
        row[..., -1] = abs(operand) * (1e16 if operand in program.residues else 1)
        return row

    def follow(step: Step, value: Any) -> None:
        operands = [np.asarray(values.get(each, each)) for each in step.operands]
        total = np.zeros((*shape, count + 1))
        for partial, operand in zip(_partials(step.function, operands), step.operands, strict=True):
            term = np.where(np.isfinite(partial), partial, 0)[..., None] * row_of(operand)
            term[..., -1] = np.abs(term[..., -1])
            total += term
        total[..., -1] = np.maximum(total[..., -1], np.abs(value))
        values[step.result], rows[step.result] = value, total
        edge = operands[1] if step.function in (np.maximum, np.minimum) else 0
        if step.function in _CORNERS and np.any(operands[0] == edge):
            corners.append(step.origin)

    program(columns[0], columns[1], columns[2], follow)
    found = np.stack([row_of(output) for output in program.outputs], axis=-2)
    found = np.nan_to_num(found, posinf=0, neginf=0)
    return Local(found[..., :-1], found[..., -1], corners)


def _partials(function: np.ufunc, operands: list[Floats]) -> tuple[Any, ...]:
    if function in _EXACT:
        return _EXACT[function](*operands)

    def partial(index: int) -> Floats:
        def change(step: Floats) -> Floats:
            before, at, after = operands[:index], operands[index], operands[index + 1 :]
            return function(*before, at + step, *after) - function(*before, at - step, *after)  # type: ignore[no-any-return]

        # In proportion to the argument, unless rounding would swallow that, as in exp(1e-17).
        step = 1e-6 * np.abs(operands[index])
        is_lost = np.abs(change(step)) <= 1e-8 * np.abs(function(*operands))
        step = np.where(is_lost, np.maximum(step, 1e-6), step)
        return change(step) / (2 * step)

    return tuple(map(partial, range(len(operands))))
