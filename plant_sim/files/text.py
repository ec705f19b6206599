"""Finding and reading users' TOML files, however they were saved."""

import re
import tomllib
from json import detect_encoding
from pathlib import Path
from typing import Any

from plant_sim.errors import InputError, unknown
from plant_sim.files.units import MINUS_SIGNS

MAX_FILE_BYTES = 1_000_000

_STRING = r'"""[^\0]*?"""|' + r"'''[^\0]*?'''|" + r'"(?:\\.|[^"\\\n])*"|' + r"'[^'\n]*'"
_COMMENT = re.compile(rf"({_STRING})|#.*")
_TOKEN = re.compile(
    rf"(?P<kept>{_STRING}|#.*)|(?P<key>(?<!\w)[^\W\d]\w*+(?=[ \t]*[=.\]]))|[^\x00-\x7f\w]"
)
_SAME_IN_EVERY_CODE_PAGE = re.compile("[°µ·–\u00a0]")
_NUMBERS = r"\[[-+\d.eE \t,;]*\]"
_MATLAB = {
    r"^\s*%.*": "",
    r"""^((?:[^"'%#]|"[^"]*")*["\]})]|[^"'%#=]*=[-+\d.eE\s]*\d)\s*;?\s*%.*""": r"\1",
    r"^([^#]*);\s*(#.*)?$": r"\1",
    rf"^(\s*(?:controller\.)?[QR]\s*=\s*)([\d.eE*\s-]*(?:diag|eye)\(.*\)|{_NUMBERS})": r'\1"\2"',
}
_HINTS = {
    "[“”‘’]": "use straight quotes",
    r"=[^\[]*\d,\d": "write a decimal point, not a comma",
    r"\d\s*(°|deg|rad)|= *[-+\d.]+ [^\W\d][\w/]* *($|[,}#])": (
        'put a value with a unit in quotes, as "30 deg"'
    ),
    r"[=\s\[-]\.\d": "write 0.5, not .5",
    r"\[[^\]]*[\d\"]\s+[-\d\"]": "put a comma between the entries of a list",
    r'".*\\': "write a path with forward slashes",
}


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


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
    if len(content) > max_bytes:
        raise InputError(f"the file is larger than the limit of {max_bytes:,} bytes")
    return content


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Read a text file as any common editor saves it."""
    content = read_bytes(path, max_bytes)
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

    lines = text.split("\n")
    while True:
        try:
            return tomllib.loads(_TOKEN.sub(tidy, "\n".join(lines)))
        except (ValueError, RecursionError) as error:
            number = re.search(r"at line (\d+)", str(error))
            line = lines[index := int(number[1]) - 1 if number else -1]
            lines[index] = _from_matlab(line)
            if lines[index] == line:
                line = text.split("\n")[index]
                shown = f": {line.strip()[:80]}" * bool(line.strip())
                raise InputError(f"not valid TOML: {error}{shown}{_hint(line)}") from None


def _from_matlab(line: str) -> str:
    """Mend one thing in a line that TOML refuses, where it can have only one meaning."""
    for pattern, mended in _MATLAB.items():
        if (result := re.sub(pattern, mended, line)) != line:
            return result
    return line


def _hint(line: str) -> str:
    hints = [f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)]
    if bare := re.fullmatch(r"""\s*([\w.]+)\s*=\s*([^"'\[{#]*[^\W\d][^"'#]*?)\s*(#.*)?""", line):
        hints.append(f'; text and expressions go in quotes, as {bare[1]} = "{bare[2][:80]}"')
    return "".join(hints[:1])
