"""Numbers as users write them: SI, or an angle or rate with its unit."""

import math
import re

from plant_sim.errors import InputError, printable

DEGREE = math.pi / 180
FOOT = 0.3048
ANGLES = {"deg": DEGREE, "deg/s": DEGREE, "rad": 1.0, "rad/s": 1.0}
LENGTHS = {"m": 1.0, "ft": FOOT}
SPEEDS = {"m/s": 1.0, "ft/s": FOOT, "kt": 1852 / 3600}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z/]*)")
MINUS_SIGNS = str.maketrans("−–‐‑", "----")


def to_si(value: object, units: dict[str, float] = ANGLES) -> float:
    """Convert a number, or text such as "30 deg" or "60 deg/s", to a finite SI value."""
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(text := _plain(value))
        if not match or (match[2] and match[2] not in units):
            hint = "; write a decimal point, not a comma" if re.search(r"\d,\d", text) else ""
            with_unit = f", or a number in {', '.join(units)}" if units else ""
            raise InputError(f"{value!r} is not a number{with_unit}{hint}")
        value = float(match[1]) * units.get(match[2], 1.0)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"expected a number, not {value!r}")
    if not abs(value) < 1e300:
        raise InputError(f"expected a finite number, not {value!r}")
    return float(value)


def shown_as(unit: str) -> tuple[float, str]:
    """The factor from SI to `unit`, and its name. A unit that we do not convert is a label."""
    if (plain := _plain(unit)) in ANGLES:
        return 1 / ANGLES[plain], plain
    return 1.0, printable(unit.replace("\n", " "))


def _plain(text: str) -> str:
    text = re.sub("°|º|deg(ree)?s?", "deg", text.translate(MINUS_SIGNS).lower().strip())
    return re.sub(r"\s*(/|per )\s*s(ec(ond)?)?$", "/s", re.sub("radians?", "rad", text))
