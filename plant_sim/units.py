"""Numbers as users write them: SI, or an angle or rate with its unit."""

import math
import re

from plant_sim.errors import InputError

DEGREE = math.pi / 180
_SCALES = {"": 1.0, "rad": 1.0, "rad/s": 1.0, "deg": DEGREE, "deg/s": DEGREE}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z/]*)")
MINUS_SIGNS = str.maketrans("−–‐‑", "----")


def to_si(value: object) -> float:
    """Convert a number, or text such as "30 deg" or "60 deg/s", to a finite SI value."""
    if isinstance(value, str):
        text = value.translate(MINUS_SIGNS).replace("°", "deg").strip().lower()
        match = _QUANTITY.fullmatch(text)
        if not match or match[2] not in _SCALES:
            hint = "; write a decimal point, not a comma" if re.search(r"\d,\d", text) else ""
            raise InputError(
                f"{value!r} is not a number, or a number in deg, deg/s, rad or rad/s{hint}"
            )
        value = float(match[1]) * _SCALES[match[2]]
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"expected a number, not {value!r}")
    if not abs(value) < 1e300:
        raise InputError(f"expected a finite number, not {value!r}")
    return float(value)


def display_scale(unit: str) -> float:
    """The factor that takes an SI value to `unit`. A unit that we do not convert is a label."""
    return 1 / _SCALES.get(unit.lower(), 1.0)
