"""A program's first derivatives and its rounding, by the chain rule, so that units do not matter.

At a corner, the slope is the mean of the two sides'. A jump has none.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from plant_sim.algebra.elementary import SLOPES
from plant_sim.arrays import Floats
from plant_sim.compiler.program import Operand, Program, Step
from plant_sim.compiler.tape import Slot, Tape

_CORNERS = (np.absolute, np.sign, np.maximum, np.minimum, np.sqrt, np.power)


class Local(NamedTuple):
    slopes: Floats  # [..., output, state or input]
    magnitudes: Floats  # [..., output]: the size of its terms, which sets its rounding
    corners: list[str]  # the places in the file that have one here


def linearise(program: Program, x: Floats, u: Floats, p: Floats) -> Local:
    """The quantities are along the last axis. A slope that is not finite counts as 0."""
    shape = np.broadcast_shapes(x.shape[:-1], u.shape[:-1], p.shape[:-1])
    columns: list[Any] = [np.moveaxis(each, -1, 0) for each in (x, u, p)]
    columns[2] = program.padded(columns[2])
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
        for partial, operand in zip(_partials(step, operands), step.operands, strict=True):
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
    return Local(found[..., :-1], found[..., -1], list(dict.fromkeys(corners)))


def derivatives(tape: Tape, outputs: Sequence[Any], by: Sequence[Slot]) -> list[list[Any]]:
    """The slope of each output by each slot, as further steps on the same tape."""
    tangents: dict[Operand, dict[int, Any]] = {slot.name: {k: 1.0} for k, slot in enumerate(by)}
    for step in tape.program(outputs).steps:
        if tangents.keys().isdisjoint(step.operands):
            continue
        operands = [Slot(tape, a) if isinstance(a, str) else np.float64(a) for a in step.operands]
        total = tangents[step.result] = {}
        with np.errstate(all="ignore"):
            for partial, operand in zip(_partials(step, operands), step.operands, strict=True):
                for k, tangent in tangents.get(operand, {}).items():
                    total[k] = total.get(k, 0.0) + partial * tangent
    found = [tangents.get(getattr(output, "name", ""), {}) for output in outputs]
    return [[row.get(k, 0.0) for k in range(len(by))] for row in found]


def _partials(step: Step, operands: Sequence[Any]) -> tuple[Any, ...]:
    """A table's entry has no slope of its own."""
    return SLOPES[step.function](*operands) if step.function in SLOPES else (0.0,)
