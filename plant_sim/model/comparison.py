"""One comparison of two expressions, either of which may be a number with a unit."""

from __future__ import annotations

import re
from copy import deepcopy
from typing import TYPE_CHECKING, NamedTuple

from plant_sim.errors import InputError
from plant_sim.files.units import is_quantity, unit_in
from plant_sim.model.units import DIFFERENCE, VALUE, Shown

if TYPE_CHECKING:
    from plant_sim.model.model import Model

_SIGN = re.compile("(<=|>=|[<>≤≥])")
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


class Comparison(NamedTuple):
    """It holds while `lesser` is below `greater`."""

    lesser: str | float
    greater: str | float
    is_strict: bool
    is_reversed: bool  # the greater was written first
    shown: Shown  # how to show either side

    def describe_margin(self, margin: float) -> str:
        return self.shown._replace(zero=0.0).describe(margin)


def parse_comparison(model: Model, text: str) -> Comparison:
    parts = _SIGN.split(text)
    if len(parts) != 3 or "=" in parts[0] + parts[2]:
        remedy = "make two checks, or use abs()" if len(parts) > 3 else 'as in "abs(x - 1) < 0.1"'
        raise InputError(f"{text[:80]!r} must be one comparison, by <, <=, > or >=; {remedy}")
    sides: list[str | float] = [parts[0], parts[2]]
    name, shown = _subject(model, parts[0]) or _subject(model, parts[2]), Shown(1.0, "")
    if name:
        is_alone = name in (parts[0].strip(), parts[2].strip())
        shown = model.display(name) if is_alone else model.display(name)._replace(zero=0.0)
    for k, typed, name, other in typed_sides(model, text):
        sides[k], shown = _converted(model, typed, name, other)
    is_reversed = parts[1][0] in ">≥"
    lesser, greater = sides[:: -1 if is_reversed else 1]
    return Comparison(lesser, greater, parts[1] in "<>", is_reversed, shown)


def typed_sides(model: Model, text: str) -> list[tuple[int, str, str, str]]:
    """For a side that has a unit: which it is, its text, the quantity, and the other side."""
    sides = [side.strip(" '\"") for side in _SIGN.split(text)[::2]]
    return [
        (k, side, _subject(model, sides[1 - k]), sides[1 - k])
        for k, side in enumerate(sides)
        if len(sides) == 2 and is_quantity(side, model.names)
    ]


def _converted(model: Model, typed: str, name: str, other: str) -> tuple[float, Shown]:
    """A temperature may be a difference. It is whichever lies nearer the other side, at trim."""
    units = deepcopy(model.units)
    if (
        not name
        and not units.is_si
        and any(units.held(each)[1::2] != (1, 0) for each in _NAME.findall(other))
    ):
        raise InputError(f"the unit of {other!r} is not known; write {typed!r} as a number")
    difference, value = (units.read(name, typed, kind) for kind in (DIFFERENCE, VALUE))
    units.chosen[name] = (
        units.typed.get(name, "") if unit_in(typed) in ("g", "mg") else unit_in(typed)
    )
    shown = units.shown(name)
    if value != difference:
        usual = float(model.program({"the other side": other})(*model.trim(), model.means)[0])
        is_plain = other in model.states + model.inputs + model.setpoints and usual != 0
        if is_plain or abs(usual - value) < abs(usual - difference):
            return value, shown
    return difference, shown._replace(zero=0.0)


def _subject(model: Model, text: str, depth: int = 0) -> str:
    """In an expression that only adds, and so has one unit: the first quantity that shows it."""
    rest = re.sub(r"\b(abs|min|max)\(", "(", text)
    if re.search(r"[*/^·×²³]|\w\(", rest) or depth > 20:
        return ""
    for name in _NAME.findall(rest):
        if model.display(name).name:
            return name  # type: ignore[no-any-return]
        if (
            inner := _subject(model, str(model.file.terms.get(name, "")), depth + 1)
            if name in model.file.terms
            else ""
        ):
            return inner
    return ""
