"""Numbers as users write them: SI, or an angle or rate with its unit."""

import math
import re

from plant_sim.errors import InputError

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
        text = value.translate(MINUS_SIGNS).lower().strip()
        text = re.sub("°|º|degrees?", "deg", text).replace("/sec", "/s").replace(" / ", "/")
        match = _QUANTITY.fullmatch(text)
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


def display_scale(unit: str) -> float:
    """The factor that takes an SI value to `unit`. A unit that we do not convert is a label."""
    return 1 / ANGLES.get(unit.lower(), 1.0)
