"""Faults that a scenario injects at the plant. They depend on the seed and the tick alone."""

from dataclasses import dataclass
from math import nan
from random import Random
from typing import Literal

from hil.ring.journal import Journal

FaultKind = Literal[
    "stuck sensor",
    "biased sensor",
    "spiking sensor",
    "dead sensor",
    "stuck actuator",
    "lost sample",
    "lost command",
    "delayed command",
]


@dataclass
class Fault:
    kind: FaultKind
    label: str
    index: int  # of the sensor or the actuator
    ticks: range
    value: float | None
    probability: float
    random: Random
    is_active: bool = False

    def begin(self, tick: int, time_s: float, journal: Journal) -> None:
        if tick in (self.ticks.start, self.ticks.stop):
            verb = "begins" if tick == self.ticks.start else "ends"
            journal.event("fault", f"injected fault {verb}: {self.label}", time_s)
        self.is_active = tick in self.ticks and self.random.random() < self.probability


class Faults:
    def __init__(self, faults: list[Fault]) -> None:
        self._faults = faults

    def __bool__(self) -> bool:
        return bool(self._faults)

    def begin(self, tick: int, time_s: float, journal: Journal) -> None:
        """Decide which faults act on this tick."""
        for fault in self._faults:
            fault.begin(tick, time_s, journal)

    def active(self, *kinds: FaultKind) -> list[Fault]:
        return [fault for fault in self._faults if fault.is_active and fault.kind in kinds]

    def sensed(self, measurement: list[float]) -> list[float]:
        readings = list(measurement)
        for fault in self.active("biased sensor", "spiking sensor"):
            readings[fault.index] += fault.value or 0.0
        readings = self._stuck("stuck sensor", readings, readings)
        for fault in self.active("dead sensor"):
            readings[fault.index] = nan
        return readings

    def actuated(self, command: list[float], deflection: list[float]) -> list[float]:
        return self._stuck("stuck actuator", command, deflection)

    def extra_delay(self) -> float:
        """Ticks by which this tick's command is held up. A lost one never arrives."""
        if self.active("lost command"):
            return float("inf")
        return sum(fault.value or 0.0 for fault in self.active("delayed command"))

    def _stuck(self, kind: FaultKind, values: list[float], now: list[float]) -> list[float]:
        """With no value given, it sticks where it is."""
        values = list(values)
        for fault in self.active(kind):
            if fault.value is None:
                fault.value = now[fault.index]
            values[fault.index] = fault.value
        return values
