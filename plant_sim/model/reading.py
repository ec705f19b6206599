"""From a model's text to its table of plain numbers, with its units and its CSV files resolved."""

import json
from pathlib import Path
from typing import Any

from plant_sim.errors import InputError, located
from plant_sim.files.sheets import parse_sheet, read_sheet
from plant_sim.files.text import parse_toml
from plant_sim.files.units import is_quantity, label, parse_unit, unit_in
from plant_sim.model.units import (
    DENSITY,
    DIFFERENCE,
    RATE,
    VALUE,
    Typed,
    Units,
    convert,
    typed_values,
)

HARDWARE_PLACES = {
    "actuators.*.travel": VALUE,
    "actuators.*.rate_limit": RATE,
    **{f"sensors.*.{key}": DIFFERENCE for key in ("noise_std", "bias", "quantum")},
}
_VALUES = "setpoints.*.default", "setpoints.*.range", "trim.fixed.*", "trim.free.*", "range.*"
_PLACES = {
    **dict.fromkeys((*_VALUES, "parameters.*", "constants.*"), VALUE),
    "tolerance.*": DIFFERENCE,
    "process_noise.*": DENSITY,
    **HARDWARE_PLACES,
}
_DEFINED = "constants", "parameters", "setpoints", "terms"
_TABLE_PLACES = {f"tables.*.{key}": VALUE for key in ("x", "y", "values")}


def with_files(text: str, folder: Path) -> str:
    """The text, followed by each file that it names, so that a record needs no other."""
    table = parse_toml(text)
    lines = []
    for name, file in _files_named(table).items():
        if file not in _section(table, "files"):
            with located(f"tables.{name}.file: {file}"):
                lines.append(f"{_quoted(file)} = {_quoted(read_sheet(folder / file))}\n")
    if lines and "files" in table:
        raise InputError("files: it lacks a file that a table names; delete it to read them all")
    heading = "\n# Copies of the tables' files. Delete them to read the files again.\n[files]\n"
    return text + heading + "".join(dict.fromkeys(lines)) if lines else text


def read_table(text: str, of_model: Units | None = None) -> tuple[dict[str, Any], Units]:
    """A model that types a unit, other than an angle's or a time's, is SI unless it says not.

    A true plant that does not say follows `of_model`, where that is not SI.
    """
    table, notes = parse_toml(text), list[str]()
    inherited = of_model.stated if of_model and of_model.is_scaled and "si" not in table else {}
    stated_si = False if inherited else table.get("si")
    names = [name for key in _DEFINED for name in _section(table, key)]
    names += [
        name
        for key in ("states", "inputs")
        if isinstance(table.get(key), list)
        for name in table[key]
        if isinstance(name, str)
    ]
    found = [
        each
        for each in typed_values(table, _PLACES)
        if not each.key.startswith(("constants", "trim.fixed")) or is_quantity(each.text, names)
    ]
    is_si = stated_si
    if stated_si is None:
        is_si = any(map(_shows_si, [*found, *typed_values(table, _TABLE_PLACES)])) or None
    for name, file in _files_named(table).items():
        with located(place := f"tables.{name}.file: {file}"):
            if len(table["tables"][name]) > 1:
                raise InputError("a table has either a file, or x and values")
            sheet = parse_sheet(str(_section(table, "files").get(file)), stated_si is not False)
        table["tables"][name] |= sheet.keys
        notes += [
            f"{place}: ({unit}) in a heading is not taken for a unit" for unit in sheet.unused
        ]
        if sheet.converted and not is_si:
            listed = ", ".join(sheet.converted)
            notes.append(
                f"{place}: {listed} is converted to SI; say si = true, or false to keep it"
            )
    points = list(typed_values(table, _TABLE_PLACES))
    for each in points if stated_si is False else ():
        if not label(unit_in(each.text)).is_angle:
            raise InputError(f"{each.key}: with si = false, write it as the equations have it")
    copies = _section(table, "measurements") | {
        value: state
        for state, value in _section(_section(table, "trim"), "fixed").items()
        if isinstance(value, str) and value in _section(table, "setpoints")
    }
    twins = {k: v for k, v in copies.items() if isinstance(v, str) and v.isidentifier()}
    stated = {k: v for k, v in _section(table, "units").items() if isinstance(v, str)}
    units = Units(inherited | stated, is_si is True, twins, stated_si is False, notes)
    of_axes = Units({}, True, {})
    for each in found:
        convert(each, units)
    for each in points:
        convert(each._replace(name=each.key.partition("[")[0]), of_axes)
    return table, units


def _shows_si(typed: Typed) -> bool:
    with located(typed.key):
        unit = parse_unit(unit_in(typed.text))
    return not unit.is_angle and set(unit.dimension or ()) != {"second"}


def _section(table: dict[str, Any], key: str) -> dict[str, Any]:
    return table[key] if isinstance(table.get(key), dict) else {}


def _files_named(table: dict[str, Any]) -> dict[str, str]:
    tables = _section(table, "tables")
    named = {name: _section(tables, name).get("file") for name in tables}
    return {name: file for name, file in named.items() if isinstance(file, str)}


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
