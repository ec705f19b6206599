"""Faults in flight. They depend on the seed and the tick alone."""

from dataclasses import dataclass, replace
from math import isfinite
from random import Random
from typing import Protocol

from hil.faults.kinds import KINDS, Part


class Events(Protocol):
    def event(self, kind: str, text: str, time_s: float | None = None) -> None: ...


@dataclass
class Fault:
    kind: str
    label: str
    index: int  # of the sensor or the actuator
    ticks: range
    value: float | None
    probability: float
    random: Random | None = None
    is_active: bool = False


class Faults(list[Fault]):
    def seeded(self, seed: int) -> "Faults":
        """A copy, for one flight."""
        return Faults(replace(f, random=Random(f"{seed} {k}")) for k, f in enumerate(self))

    def begin(self, tick: int, time_s: float, journal: Events) -> None:
        """Decide which faults act on this tick."""
        for fault in self:
            if tick in (fault.ticks.start, fault.ticks.stop):
                verb = "begins" if tick == fault.ticks.start else "ends"
                journal.event("fault", f"injected fault {verb}: {fault.label}", time_s)
            assert fault.random
            fault.is_active = tick in fault.ticks and fault.random.random() < fault.probability

    def on(self, part: Part, signals: list[float], now: list[float] | None = None) -> list[float]:
        """The signals as the faults leave them. `now` is where they are, if that differs."""
        active = [(KINDS[f.kind], f) for f in self if f.is_active and KINDS[f.kind].part == part]
        for rank in sorted({kind.rank for kind, _ in active}):
            before, signals = now or signals, list(signals)
            for kind, fault in active:
                if kind.rank == rank:
                    if fault.value is None and kind.value == "where it is":
                        if not isfinite(before[fault.index]):
                            continue  # it sticks at its next reading
                        fault.value = before[fault.index]
                    signals[fault.index] = kind.effect(signals[fault.index], fault.value or 0.0)
        return signals
