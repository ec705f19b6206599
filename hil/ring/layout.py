"""A message as a kernel sees it: its numbers as fields, and its msgpack bytes as a template."""

from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.msgpack import encode

from hil.ring.messages import Tick

_UINT64, _FLOAT64 = b"\xcf", b"\xcb"


class Layout(NamedTuple):
    fields: dict[str, Any]  # the numbers, by name and in order
    template: np.ndarray  # the message with every number eight bytes wide, and zero
    slots: np.ndarray  # where each number's type byte is, and then where the template ends


def layout_of(prototype: Tick) -> Layout:
    """Text and the version are the same in every message, so they belong to the template."""
    entries = msgspec.to_builtins(prototype)
    template = bytearray(
        encode(dict.fromkeys(entries))[: -sum(len(encode(k)) + 1 for k in entries)]
    )
    fields, slots = {}, []
    for name, value in entries.items():
        template += encode(name)
        if name == "v" or isinstance(value, str):
            template += encode(value)
            continue
        fields[name], numbers = value, np.atleast_1d(value)
        if np.ndim(value):
            template += encode([None] * len(value))[: -len(value) or None]  # the array's header
        for _ in numbers:
            slots.append(len(template))
            template += (_FLOAT64 if numbers.dtype.kind == "f" else _UINT64) + bytes(8)
    return Layout(fields, np.frombuffer(template, np.uint8), np.array([*slots, len(template)]))
