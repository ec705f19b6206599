"""Each kind of fault. The settings, their reference and the plant all go by this table."""

from collections.abc import Callable
from math import inf, nan
from operator import add
from typing import Literal, NamedTuple

# A sensor's signal is its reading, and an actuator's is its command. That of a sample or a
# command is its extra delay in ticks, which is infinite if it is lost.
Part = Literal["sensor", "actuator", "sample", "command"]


class FaultKind(NamedTuple):
    part: Part
    effect: Callable[[float, float], float]  # the faulty signal, from the signal and `value`
    value: Literal["required", "where it is", "unused"]  # where it is: unless one is given
    rank: int = 0  # of two faults on one signal, the higher acts later
    probability: float = 1.0  # by default, on each tick


KINDS = {
    "stuck sensor": FaultKind("sensor", lambda _, value: value, "where it is", rank=1),
    "biased sensor": FaultKind("sensor", add, "required"),
    "spiking sensor": FaultKind("sensor", add, "required", probability=0.01),
    "dead sensor": FaultKind("sensor", lambda *_: nan, "unused", rank=2),
    "stuck actuator": FaultKind("actuator", lambda _, value: value, "where it is"),
    "lost sample": FaultKind("sample", lambda *_: inf, "unused"),
    "lost command": FaultKind("command", lambda *_: inf, "unused"),
    "delayed command": FaultKind("command", add, "required"),
}
