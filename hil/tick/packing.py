"""A message as a kernel sees it: its numbers as a block, and its msgpack bytes as a template."""

from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.msgpack import encode

from hil.link.messages import Tick
from plant_sim.arrays import Integers
from plant_sim.compiler.blocks import Memory
from plant_sim.compiler.kernels import kernel

_UINT8, _UINT64, _FLOAT64 = 0xCC, 0xCF, 0xCB


class Packing(NamedTuple):
    template: np.ndarray  # the message's bytes, with every number eight wide
    slots: Integers  # where each number's type byte is, and then where the template ends
    words: Integers  # the bits of those numbers: a view of the message's block


def _is_fixed(name: str, value: object) -> bool:
    return name == "v" or isinstance(value, str)


def block_of(example: Tick) -> Memory:
    """Text and the version belong to the template, and all else to the block."""
    fields = msgspec.to_builtins(example).items()
    return Memory.holding({name: value for name, value in fields if not _is_fixed(name, value)})


def packing_of(example: Tick, block: Memory) -> Packing:
    fields, slots = msgspec.to_builtins(example), []
    template = bytearray(encode(dict.fromkeys(fields))[: -sum(len(encode(k)) + 1 for k in fields)])
    for name, value in fields.items():
        template += encode(name)
        if _is_fixed(name, value):
            template += encode(value)
            continue
        if isinstance(value, list):
            template += encode([None] * len(value))[: -len(value) or None]  # the array's header
        for number in value if isinstance(value, list) else [value]:
            slots.append(len(template))
            template += bytes([_FLOAT64 if isinstance(number, float) else _UINT64, *bytes(8)])
    bounds = np.array([*slots, len(template)])
    return Packing(np.frombuffer(template, np.uint8), bounds, block.data.view(np.int64))


@kernel
def unpack(data: np.ndarray, into: Packing) -> bool:
    """Whether `data` is the template, but for its numbers and the widths of its whole ones."""
    template, slots, words = into
    at = expected = 0
    for slot in range(len(slots)):
        while expected < slots[slot]:
            if at == len(data) or data[at] != template[expected]:
                return False
            at, expected = at + 1, expected + 1
        if at == len(data) or expected == len(template):
            break
        kind, is_float = int(data[at]), template[expected] == _FLOAT64
        word, width = kind, 0  # a small integer is its own type byte
        if kind == _FLOAT64 if is_float else _UINT8 <= kind <= _UINT64:
            word, width = 0, 8 if is_float else 1 << (kind - _UINT8)
        if (width == 0 and (is_float or kind > 0x7F)) or at + width >= len(data):
            return False
        for byte in range(width):
            word = word << 8 | int(data[at + 1 + byte])
        if not is_float and word >> 62:
            return False
        words[slot], at, expected = word, at + 1 + width, expected + 9
    return at == len(data) and expected == len(template)


@kernel
def pack(message: Packing) -> None:
    """Put the block's numbers in the template."""
    template, slots, words = message
    for slot in range(len(words)):
        for byte in range(8):
            template[slots[slot] + 8 - byte] = words[slot] >> 8 * byte & 0xFF
