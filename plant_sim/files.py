"""Reading users' TOML files, and checking them against a schema with errors that name the key."""

import re
import tomllib
from collections.abc import Callable, Mapping
from json import detect_encoding
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from plant_sim.errors import InputError, unknown
from plant_sim.units import ANGLES, MINUS_SIGNS, to_si

MAX_FILE_BYTES = 1_000_000

_STRING = r'"""[^\0]*?"""|' + r"'''[^\0]*?'''|" + r'"(?:\\.|[^"\\\n])*"|' + r"'[^'\n]*'"
_COMMENT = re.compile(rf"({_STRING})|#.*")
_TOKEN = re.compile(
    rf"(?P<kept>{_STRING}|#.*)|(?P<key>(?<!\w)[^\W\d]\w*+(?=[ \t]*[=.\]]))|[^\x00-\x7f\w]"
)
_SAME_IN_EVERY_CODE_PAGE = re.compile("[°µ·–\u00a0]")
_HINTS = {
    "[“”‘’]": "use straight quotes",
    r"=[^\[]*\d,\d": "write a decimal point, not a comma",
    r"\d\s*(°|deg|rad)": 'put a value with a unit in quotes, as "30 deg"',
    r"[=\s\[-]\.\d": "write 0.5, not .5",
    r'".*\\': "write a path with forward slashes",
}

Quantity = Annotated[float, BeforeValidator(lambda value: to_si(value, ANGLES))]
Number = Annotated[float, BeforeValidator(lambda value: to_si(value, {}))]  # its unit is in its key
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
        if not isinstance(version, int):
            raise InputError(f"expected a whole number, not {version!r}")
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
    """Read a text file as any common editor saves it."""
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(content) > max_bytes:
        raise InputError(f"the file is larger than the limit of {max_bytes:,} bytes")
    try:
        # JSON's rule serves any file that begins in ASCII: a mark, or else where the zeros are.
        text = content.decode(detect_encoding(content))
    except UnicodeDecodeError:
        text = _from_code_page(content)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _from_code_page(content: bytes) -> str:
    """A file does not say which code page it is in, so accept only what cannot be misread."""
    text = content.decode("cp1252", errors="replace")
    for number, line in enumerate(text.splitlines(), start=1):
        if not _SAME_IN_EVERY_CODE_PAGE.sub("", _COMMENT.sub(r"\1", line)).isascii():
            raise InputError(f"line {number} has letters in an unknown code page; save it as UTF-8")
    return text


def parse_toml(text: str) -> dict[str, Any]:
    """TOML, and also bare keys in any alphabet, pasted minus signs and no-break spaces."""

    def tidy(match: re.Match[str]) -> str:
        token = match[0]
        if match["key"]:
            return token if token.isascii() else f'"{token}"'
        return token if match["kept"] else token.translate(MINUS_SIGNS).replace("\u00a0", " ")

    try:
        return tomllib.loads(_TOKEN.sub(tidy, text))
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rpartition("\n")[2]
        hints = [f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)]
        raise InputError(f"not valid TOML: {error}{''.join(hints[:1])}") from None
