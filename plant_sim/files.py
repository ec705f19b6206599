"""Reading users' TOML files, and checking them against a schema with errors that name the key."""

import codecs
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from plant_sim.errors import InputError, unknown
from plant_sim.units import to_si

MAX_FILE_BYTES = 1_000_000

Quantity = Annotated[float, BeforeValidator(lambda value: to_si(value))]
Positive = Annotated[Quantity, Field(gt=0)]
NonNegative = Annotated[Quantity, Field(ge=0)]
Whole = Annotated[int, Field(strict=True)]
Switch = Annotated[bool, Field(strict=True)]


def one_of(choices: Any) -> BeforeValidator:
    """Validate a Literal's choices in any letter case, with a suggestion for a wrong one."""

    def check(value: object) -> str:
        if str(value).lower() not in get_args(choices):
            raise InputError(unknown("choice", str(value), get_args(choices)))
        return str(value).lower()

    return BeforeValidator(check)


def up_to_version(newest: int) -> Callable[[object], object]:
    """Validate a file's `format` key."""

    def check(version: object) -> object:
        if version not in range(1, newest + 1):
            raise InputError(
                f"this release reads format {newest} and earlier, not {version!r}; upgrade gpc-hil"
            )
        return version

    return check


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
    else:
        expected = error["msg"].replace("Input should", "must").replace("dictionary", "table")
        cause = f"{expected}, not {error['input']!r}"
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    raise InputError(f"{key[1:]}: {cause}" if key else cause)


def locate(name: str | Path, kind: str, built_in: Path, base: Path = Path()) -> Path:
    """Find a built-in file by its name, or else a user's file relative to `base`."""
    names = sorted(file.stem for file in built_in.glob("*.toml"))
    if isinstance(name, str) and name.lower() in names:
        return built_in / f"{name.lower()}.toml"
    path = base / name
    try:
        if path.exists() or path.suffix or path.name != str(name):
            return path
    except (OSError, ValueError) as error:
        raise InputError(f"{name!r} cannot name a file: {error}") from None
    raise InputError(f"no such file, and {unknown(f'built-in {kind}', str(name), names)}")


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Read UTF-8, or UTF-16 that has a byte-order mark."""
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(content) > max_bytes:
        raise InputError(f"the file is larger than the limit of {max_bytes:,} bytes")
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
