"""The schema of a model file."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from plant_sim.errors import InputError
from plant_sim.files.schema import NonNegative, Positive, Quantity, Section, Switch, up_to_version
from plant_sim.files.units import label, split_quantity, to_si

MODEL_FORMAT = 1
MAX_STATES = 64
_OPEN_ENDS = {"-inf": -math.inf, "inf": math.inf, "+inf": math.inf}


def _number_or_expression(value: object) -> float | str:
    """Where other units may stand, they have been converted already."""
    quantity = split_quantity(value)
    is_number = quantity and (not quantity[1] or label(quantity[1]).is_angle)
    return value if isinstance(value, str) and not is_number else to_si(value)


def _row_or_number(value: object) -> float | list[float]:
    return list(map(to_si, value)) if isinstance(value, list) else to_si(value)


def _interval(value: object) -> tuple[float, float]:
    if not isinstance(value, list | tuple):
        value = (-to_si(value), value)
    if len(value) != 2 or not to_si(value[0]) < to_si(value[1]):
        raise InputError("expected [low, high] with low below high, or one positive number for ±")
    return to_si(value[0]), to_si(value[1])


def limit_ends(value: object) -> tuple[float, float]:
    """An interval, of which one end may be infinite."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError("expected [low, high], with -inf or inf for a side that has no limit")
    # JSON has no infinity, and a record holds null in its place.
    ends = (
        sign * math.inf if end is None else end for sign, end in zip((-1, 1), value, strict=True)
    )
    low, high = (_OPEN_ENDS.get(str(end).strip().lower()) or to_si(end) for end in ends)
    if not low < high:
        raise InputError("expected [low, high], with low below high")
    if (low, high) == (-math.inf, math.inf):
        raise InputError("it limits nothing, since both ends are infinite")
    return low, high


Expression = Annotated[float | str, BeforeValidator(_number_or_expression)]
Interval = Annotated[tuple[float, float], BeforeValidator(_interval)]


class Sensor(Section):
    noise_std: NonNegative = 0.0
    """Standard deviation of the white noise on each sample."""
    bias: Quantity = 0.0
    """A constant error, which the filter is not told."""
    quantum: NonNegative = 0.0
    """Readings are rounded to multiples of this."""
    dropout: Annotated[Quantity, Field(ge=0, lt=1)] = 0.0
    """Probability that a reading is missing."""
    rate_hz: Positive | None = None
    """Readings per second. Default: one each tick."""
    delay_s: NonNegative = 0.0
    """The age of each reading."""


class Actuator(Section):
    lag_s: NonNegative = 0.0
    """Time constant of the first-order lag."""
    rate_limit: Positive | None = None
    """The fastest that the deflection can change, per second."""
    travel: Interval | None = None
    """Limits of the command, and so of the deflection."""

    @property
    def has_state(self) -> bool:
        """Whether the deflection can differ from the command."""
        return self.lag_s > 0 or self.rate_limit is not None


class Setpoint(Section):
    default: Quantity
    range: Interval

    @model_validator(mode="after")
    def _holds_default(self) -> "Setpoint":
        if not self.range[0] <= self.default <= self.range[1]:
            raise InputError("its default is outside its range")
        return self


class TableSection(Section):
    x: list[Quantity] = Field(default_factory=list)
    y: list[Quantity] = Field(default_factory=list)
    values: list[Annotated[float | list[float], BeforeValidator(_row_or_number)]]
    file: str | None = None


class TrimSection(Section):
    free: dict[str, Quantity] = Field(default_factory=dict)
    """States and inputs to solve for, with first guesses."""
    fixed: dict[str, Expression] = Field(default_factory=dict)
    """States and inputs that are given, as numbers or expressions. Any other is 0."""


class ModelFile(Section):
    format: Annotated[int, BeforeValidator(up_to_version(MODEL_FORMAT))] = 1
    states: Annotated[list[str], Field(min_length=1, max_length=MAX_STATES)]
    inputs: Annotated[list[str], Field(max_length=MAX_STATES)]
    angles: list[str] = Field(default_factory=list)
    si: Switch | None = None
    max_step_s: Positive | None = None
    constants: dict[str, Expression] = Field(default_factory=dict)
    parameters: dict[str, dict[str, Any]] = Field(default_factory=dict)
    setpoints: dict[str, Setpoint] = Field(default_factory=dict)
    tables: dict[str, TableSection] = Field(default_factory=dict)
    files: dict[str, str] = Field(default_factory=dict)
    terms: dict[str, Expression] = Field(default_factory=dict)
    dynamics: dict[str, Expression]
    trim: TrimSection = Field(default_factory=TrimSection)
    measurements: dict[str, Expression] = Field(default_factory=dict)
    sensors: dict[str, Sensor] = Field(default_factory=dict)
    actuators: dict[str, Actuator] = Field(default_factory=dict)
    process_noise: dict[str, NonNegative] = Field(default_factory=dict)
    range: dict[str, Interval] = Field(default_factory=dict)
    tolerance: dict[str, Positive] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
