"""Checking a user's tables against a schema, with errors that name the key."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar, get_args

import msgspec
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from plant_sim.errors import InputError, unknown
from plant_sim.files.units import to_si

FileT = TypeVar("FileT")
_Versioned: Any = msgspec.defstruct("Versioned", [("format", int)])

MAX_RATE_HZ = 100_000  # in real time
MAX_DURATION_S = 1e12

_UNITS_OF_KEYS = {"_s": "s", "_hz": "Hz"}

Quantity = Annotated[float, BeforeValidator(lambda value: to_si(value))]
Number = Annotated[float, BeforeValidator(lambda value: to_si(value, ""))]
Positive = Annotated[Quantity, Field(gt=0)]
NonNegative = Annotated[Quantity, Field(ge=0)]
Whole = Annotated[int, Field(strict=True)]
Natural = Annotated[Whole, Field(ge=0)]
Switch = Annotated[bool, Field(strict=True)]


@dataclass(frozen=True)
class OneOf:
    """Validates a choice in any letter case, with a suggestion for a wrong one."""

    choices: tuple[str, ...]

    def __call__(self, value: object) -> str:
        if str(value).lower() not in self.choices:
            raise InputError(unknown("choice", str(value), self.choices))
        return str(value).lower()


def one_of(choices: Any) -> BeforeValidator:
    """`choices` is a Literal, or a table by name."""
    return BeforeValidator(OneOf(get_args(choices) or tuple(choices)))


def made_of(pattern: str, rule: str) -> AfterValidator:
    """Text that fits a pattern, which `rule` puts in words."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise InputError(f"{text[:80]!r} must be {rule}")
        return text

    return AfterValidator(check)


def up_to_version(newest: int) -> Callable[[object], object]:
    """Validate a file's `format` key."""

    def check(version: object) -> object:
        if not isinstance(version, int):
            raise InputError(f"expected a whole number, not {version!r}")
        if version not in range(1, newest + 1):
            known = f"this release reads format {newest} and earlier"
            raise InputError(f"{known}, not {version!r}; upgrade gpc-hil")
        return version

    return check


def parse_json(text: str | bytes, schema: type[FileT], newest: int, what: str) -> FileT:
    """A file that we wrote. Its format comes first, since a later one may have other keys."""
    try:
        up_to_version(newest)(msgspec.json.decode(text, type=_Versioned).format)
        return msgspec.json.decode(text, type=schema)
    except msgspec.MsgspecError as error:
        raise InputError(f"not {what}: {error}") from None


class Section(BaseModel):
    """A table in a user's file. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping | cls):
            raise InputError(f"expected a table, not {table!r}")
        for key in table if isinstance(table, Mapping) else ():
            if key not in cls.model_fields:
                raise InputError(unknown("key", key, cls.model_fields))
        return table

    @field_validator("*", mode="before")
    @classmethod
    def _read_unit_of_key(cls, value: Any, field: ValidationInfo) -> Any:
        like = _UNITS_OF_KEYS.get("_" + str(field.field_name).rpartition("_")[2])
        return to_si(value, like) if like and isinstance(value, str) else value


SectionT = TypeVar("SectionT", bound=Section)


def validate(schema: type[SectionT], table: Mapping[str, Any]) -> SectionT:
    """Check a table against its schema. The first fault is raised, under its dotted key."""
    try:
        return schema.model_validate(table)
    except ValidationError as errors:
        error = errors.errors()[0]
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        cause = "this key is required"
    elif error["type"] in ("too_long", "too_short"):
        bounds = error["ctx"]
        most, least = bounds.get("max_length"), bounds.get("min_length")
        cause = f"it has {bounds['actual_length']} entries, and "
        cause += f"may have at most {most}" if most else f"needs at least {least}"
    else:
        expected = error["msg"].replace("Input should", "must").replace("dictionary", "table")
        cause = f"{expected}, not {error['input']!r}"
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    raise InputError(f"{key[1:]}: {cause}" if key else cause)
