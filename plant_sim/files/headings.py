"""The units in a sheet's headings. Names such as alpha, Re and t are units too, to pint."""

import re
from contextlib import suppress

from plant_sim.errors import InputError
from plant_sim.files.units import parse_unit

_SYMBOL = (
    r"[kMGhdcmμun]?(?:m|s|g|N|Pa|W|J|A|V|Hz|L|l|bar|mol|K|Nm|rad|[oO]hm|Ω|Wh|Ah)|°?[CF]|°|%|1"
    r"|(?i:deg(?:rees?)?[CF]?|rpm|min|h|hr|sec|ft|in|kt|knots?|mph|lbf?|psi|hp|gal|percent)"
)
_ENGINEERING = re.compile(rf"(?:/?(?:{_SYMBOL})(?:\^?-?\d)?[*·/ ]*+)+")
_RESPELLED = dict.fromkeys(("U/min", "tr/min", "rev/min", "r/min"), "rpm")
_RESPELLED |= {"Grad": "deg", "C": "degC", "kts": "kt", "kmh": "km/h", "kph": "km/h"}
_RESPELLED |= dict.fromkeys(("1/min", "/min", "min-1", "min^-1"), "")  # of turns, or of anything
_BRACKET = re.compile(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]")
_SUFFIX = re.compile(r"\s(?:in|/)\s+(\S+)\s*$|(?i:(?:^|[_ ])(deg|rpm|°C?))$")
_NONE = ("", "-", "–", "1")


def engineering_unit(text: str) -> str:
    """Empty if it is none."""
    text = _RESPELLED.get(text, text)
    with suppress(InputError):
        return text if _ENGINEERING.fullmatch(text) and parse_unit(text) else ""
    return ""


class Headings:
    """The rows above a table's numbers. `unused` keeps what looks like a unit and was not taken."""

    def __init__(self, rows: list[list[str]], width: int) -> None:
        named = [row for row in rows if sum(map(bool, row)) > 1][-2:]
        bare = [cell.strip("()[] ") for cell in named[-1]] if len(named) == 2 else ["?"]
        has_units = all(cell in _NONE or engineering_unit(cell) for cell in bare)
        self.names = named[-1 - has_units] if named else [""] * width
        self._below = bare if has_units else [""] * width
        self.last = rows[-1] if rows else [""] * width
        self._words = {re.split(r"[\s(\[]", name)[0].lower() for name in self.names}
        self.unused = [unit for cell in self.last for unit in self._brackets(cell) if not named]

    def of_column(self, index: int) -> str:
        return engineering_unit(self._below[index]) or self.unit_in(self.names[index])

    def of_grid(self, corner: str) -> tuple[str, str]:
        """Of x and of y: in the corner, as "x (deg) \\ y (m)", or else above it and above y."""
        of_x, of_y, *_ = *re.split(r"\\|\s/\s|(?<=[)\]])/|(?<=_deg)/", corner), ""
        of_x = of_x or self.last[0] * any(self.last[1:])
        of_y = of_y or next(filter(None, self.last[1:]), "")
        self.unused = [
            unit for cell in self.last if cell not in (of_x, of_y) for unit in self._brackets(cell)
        ]
        return self.unit_in(of_x), self.unit_in(of_y)

    def unit_in(self, heading: str) -> str:
        suffix = _SUFFIX.search(heading)
        for text in self._brackets(heading) or ([suffix[1] or suffix[2]] if suffix else []):
            if unit := engineering_unit(text):
                return unit
            self.unused.append(text)
        return ""

    def _brackets(self, heading: str) -> list[str]:
        """In rho(h), the bracket holds another column's name."""
        found = _BRACKET.findall(heading)
        return [text for text in found if text not in _NONE and text.lower() not in self._words]
