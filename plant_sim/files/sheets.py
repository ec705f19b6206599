"""A table of numbers from CSV, as spreadsheets and instruments really save it."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable
from json import detect_encoding
from pathlib import Path
from typing import Any, NamedTuple

from plant_sim.errors import InputError
from plant_sim.files.headings import Headings, engineering_unit
from plant_sim.files.text import read_bytes
from plant_sim.files.units import MINUS_SIGNS, parse_unit

Row = tuple[int, list[str]]  # its line, and its cells

_BLANKS = "[ \u00a0\u202f'’]"
_NUMBER = re.compile(rf"[+-]?(?:\d(?:[\d.,]|{_BLANKS}(?=\d{{3}}))*|[.,]\d+)(?:[eE][+-]?\d+)?")
_SEPARATORS = ";\t|, "


class Cell(NamedTuple):
    number: float
    unit: str  # its own, or else its heading's


class Sheet(NamedTuple):
    keys: dict[str, Any]  # of an inline table, with each number as it would be typed there
    converted: list[str]  # the units, other than angles', that are not SI
    unused: list[str]  # what may be a unit in a heading, and was not taken for one


def read_sheet(path: Path) -> str:
    """Only headings hold letters, so a wrong guess of the code page changes no number."""
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook; save the sheet as CSV")
    try:
        text = content.decode(detect_encoding(content))
    except UnicodeDecodeError:
        is_mac = b"\xa1" in content and b"\xb0" not in content  # where the degree sign is
        text = content.decode("mac_roman" if is_mac else "cp1252", errors="replace")
        text = re.sub("\ufffd‹|¡[Æã]", "°", text)  # that of the East Asian code pages
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "").rstrip("\x1a")


def parse_sheet(text: str, converts_all: bool) -> Sheet:
    """From two columns, a grid, or columns of x, y and the value. An angle is always converted."""
    rows, separator = _rows(unicodedata.normalize("NFKC", text.replace("º", "°")))
    first = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError("it has no row of two or more numbers")
    has_number = [any(map(_is_number, cells)) for _, cells in rows]
    left = min(k for _, cells in rows[first:] for k, cell in enumerate(cells) if _is_number(cell))
    # A damaged first row must not pass for a heading. Nothing of a grid is above its corner.
    while first and has_number[first - 1] and _is_number("".join(rows[first][1][left : left + 1])):
        first -= 1
    last = max(k for k in range(len(rows)) if has_number[k])
    body, heading = rows[first : last + 1], [cells for _, cells in rows[:first]]
    used = sorted({k for _, cells in body for k, cell in enumerate(cells) if cell})
    width, read = len(used), _reader([cell for _, cells in body for cell in cells], separator)

    def cut(cells: list[str]) -> list[str]:
        return [cells[k] if k < len(cells) else "" for k in used]

    def column(k: int, heading: str, lines: list[Row]) -> list[Any]:
        cells = [read(line, cut(cells)[k], heading) for line, cells in lines]
        units = {text: parse_unit(text) for text in dict.fromkeys(c.unit for c in cells) if text}
        scaled = [
            text for text, unit in units.items() if unit[1::2] != (1, 0) and not unit.is_angle
        ]
        if scaled and len(units) > 1 and not converts_all:
            raise InputError(f"line {lines[0][0]}: with si = false, a column must have one unit")
        converted.extend(scaled * converts_all)
        typed = [text for text, unit in units.items() if unit.is_angle or text in converted]
        return [
            f"{number!r} {units[text].name}" if text in typed else number for number, text in cells
        ]

    def sheet(**keys: Any) -> Sheet:
        return Sheet(keys, list(dict.fromkeys(converted)), headings.unused)

    converted: list[str] = []
    headings, corner = Headings([cut(cells) for cells in heading], width), cut(body[0][1])[0]
    if width > 2 and not _is_number(corner):
        of_x, of_y = headings.of_grid(corner)
        columns = [column(k, "", body[1:]) for k in range(1, width)]
        y = [column(k, of_y, body[:1])[0] for k in range(1, width)]
        return sheet(
            x=column(0, of_x, body[1:]), y=y, values=[*map(list, zip(*columns, strict=True))]
        )
    columns = [column(k, headings.of_column(k), body) for k in range(width)]
    if width == 2:
        return sheet(x=columns[0], values=columns[1])
    x, y = (list(dict.fromkeys(each)) for each in columns[:2])
    found = {(a, b): value for a, b, value, *_ in zip(*columns, strict=True)}
    if width > 3 or not len(body) == len(found) == len(x) * len(y):
        raise InputError(
            f"line {body[0][0]}: {width} columns of numbers are no table. Give two (x and the "
            "value), three (x, y and the value, for every pair), or a grid with y along its top "
            "and no number in its corner"
        )
    return sheet(x=x, y=y, values=[[found[a, b] for b in y] for a in x])


def _rows(text: str) -> tuple[list[Row], str]:
    """Cut at the first separator that leaves rows of numbers. Columns of remarks are emptied."""
    stated = re.match(r'"?sep=(.)"?\n', text)
    found: list[Row] = []
    for separator in stated[1] if stated else _SEPARATORS:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            found = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}") from None
        found = [(line, cells) for line, cells in found if any(cells) and not _is_comment(cells)]
        numeric = {k for _, cells in found for k, cell in enumerate(cells) if _is_number(cell)}
        remarks = [c for _, cells in found for k, c in enumerate(cells) if k not in numeric]
        found = [(line, [c * (k in numeric) for k, c in enumerate(cells)]) for line, cells in found]
        is_miscut = any(re.fullmatch(r"[-+\d.]+ +[-+\d. ]+", cell) for cell in remarks)
        if sum(_is_data(cells) for _, cells in found) > 1 and not is_miscut:
            break
    return [(line, cells) for line, cells in found if any(cells)], separator


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's error, such as #REF!, is none."""
    return cells[0][:1] == "#" and not re.fullmatch(r"#[A-Z/0]+[!?]?|#+", cells[0] * any(cells[1:]))


def _is_number(cell: str) -> bool:
    if not (match := _NUMBER.match(cell := cell.translate(MINUS_SIGNS))):
        return False
    return match.end() == len(cell) or bool(engineering_unit(cell[match.end() :].strip()))


def _is_data(cells: list[str]) -> bool:
    """Two numbers or more, and no text but for a grid's corner."""
    filled = [cell for cell in cells if cell]
    return sum(map(_is_number, filled)) > 1 and all(map(_is_number, filled[1:]))


def _reader(cells: list[str], separator: str) -> Callable[[int, str, str], Cell]:
    """One file has one decimal mark. The other mark may only group thousands."""
    numbers = [m[0] for cell in cells if (m := _NUMBER.match(cell.translate(MINUS_SIGNS)))]
    group = r"[+-]?[1-9]\d{{0,2}}(\{0}\d{{3}})+(\{1}\d*)?$"
    is_grouping = {
        mark: all(re.match(group.format(mark, other), n) for n in numbers if mark in n)
        for mark, other in (".,", ",.")
    }
    # A mark that groups everywhere may still be the decimal one, unless the separator rules it out.
    marked = [n for n in numbers if ("." if separator == ";" else ",") in n]
    if marked and all(is_grouping.values()) and not all(any(m in n for n in numbers) for m in ".,"):
        raise InputError(
            f"{marked[0]!r} could hold decimals or thousands; save the numbers with no mark for "
            "thousands, or with another count of decimals"
        )
    has_comma = any("," in n for n in numbers)
    is_comma = has_comma and (not is_grouping[","] or (separator == ";" and is_grouping["."]))
    decimal, thousands = (",", ".") if is_comma else (".", ",")

    def read(line: int, cell: str, unit: str) -> Cell:
        match = _NUMBER.match(cell := cell.translate(MINUS_SIGNS))
        try:
            if not (match and _is_number(cell)):
                raise ValueError
            if thousands in match[0] and not is_grouping[thousands]:
                raise InputError(f"line {line}: the file mixes decimal points and commas")
            digits = re.sub(_BLANKS, "", match[0]).replace(thousands, "").replace(decimal, ".")
            return Cell(float(digits), engineering_unit(cell[match.end() :].strip()) or unit)
        except InputError:
            raise
        except ValueError:
            what = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
            raise InputError(f"line {line}: {what}") from None

    return read
