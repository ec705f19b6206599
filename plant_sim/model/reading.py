"""From a model's text to its table of plain numbers, with its units and its CSV files resolved."""

import json
import re
from pathlib import Path
from typing import Any

from plant_sim.errors import InputError, located
from plant_sim.files.sheets import parse_sheet, read_sheet
from plant_sim.files.text import parse_toml
from plant_sim.files.units import label, parse_unit, split_quantity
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


def read_table(text: str) -> tuple[dict[str, Any], Units]:
    """A model that types a unit, other than an angle's or a time's, is SI unless it says not."""
    table = parse_toml(text)
    for name, file in _files_named(table).items():
        with located(f"tables.{name}.file: {file}"):
            if len(table["tables"][name]) > 1:
                raise InputError("a table has either a file, or x and values")
            content = str(_section(table, "files").get(file))
            table["tables"][name] |= parse_sheet(content, table.get("si") is not False)
    found = [each for each in typed_values(table, _PLACES) if not _is_expression(each, table)]
    points = list(typed_values(table, _TABLE_PLACES))
    is_si = table.get("si", any(not label(_unit_of(each)).is_angle for each in found + points))
    copies = _section(table, "measurements") | {
        value: state
        for state, value in _section(_section(table, "trim"), "fixed").items()
        if isinstance(value, str) and value in _section(table, "setpoints")
    }
    twins = {k: v for k, v in copies.items() if isinstance(v, str) and v.isidentifier()}
    stated = {k: v for k, v in _section(table, "units").items() if isinstance(v, str)}
    units, of_axes = Units(stated, is_si is True, twins), Units({}, True, {})
    for each in found:
        convert(each, units)
    for each in points:
        convert(each._replace(name=each.key.partition("[")[0]), of_axes)
    return table, units


def _is_expression(typed: Typed, table: dict[str, Any]) -> bool:
    """Where an expression may stand, "1/s" is one, and "2m" is one that lacks its *."""
    if not typed.key.startswith(("constants", "trim.fixed")) or label(_unit_of(typed)).is_angle:
        return False
    names = {
        name for key in ("constants", "parameters", "setpoints") for name in _section(table, key)
    }
    words = set(re.findall(r"[^\W\d]\w*", unit := _unit_of(typed)))
    if unit.startswith("/"):
        return bool(words & names) or words <= {"pi", "π", "e"} or not _is_unit(unit)
    return bool(words & names) and (f" {unit}" not in typed.text or not _is_unit(unit))


def _is_unit(text: str) -> bool:
    try:
        return not re.search(r"[(+]|\b(pi|π|e)\b", text) and bool(parse_unit(text))
    except InputError:
        return False


def _unit_of(typed: Typed) -> str:
    return (split_quantity(typed.text) or (0, ""))[1]


def _section(table: dict[str, Any], key: str) -> dict[str, Any]:
    return table[key] if isinstance(table.get(key), dict) else {}


def _files_named(table: dict[str, Any]) -> dict[str, str]:
    tables = _section(table, "tables")
    named = {name: _section(tables, name).get("file") for name in tables}
    return {name: file for name, file in named.items() if isinstance(file, str)}


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
