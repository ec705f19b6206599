"""The error that bad input raises, in all four packages."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral


class InputError(ValueError):
    """A file, key or value cannot be used. The message names the place and the cause."""


@contextmanager
def located(place: object, joint: str = ": ") -> Iterator[None]:
    """Prefix any InputError raised inside with the place that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{joint}{error}") from None


def printable(text: str) -> str:
    """With its control characters spelled out, so that a terminal shows them and obeys none."""
    return re.sub("[\0-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def unknown(kind: str, name: str, known: Collection[str]) -> str:
    """Say that a name is unknown, and suggest the nearest known one or list them."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    if nearest := get_close_matches(name.lower(), by_lower_case, n=1):
        return f"unknown {kind} {name!r}; did you mean {by_lower_case[nearest[0]]!r}?"
    if not known:
        return f"unknown {kind} {name!r}; there are none"
    choices = f"; choose from {', '.join(known)}" if len(known) <= 20 else ""
    return f"unknown {kind} {name!r}{choices}"


def require_known(place: str, kind: str, names: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first of `names` that is not among `known`."""
    for name in names:
        if name not in known:
            raise InputError(f"{place}: {unknown(kind, name, known)}")


def whole(place: str, value: object, low: int, high: int) -> int:
    """An argument as a plain int, whatever kind of integer it came as."""
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{place}: must be from {low} to {high:,}, and whole, not {value}")
    return int(value)
