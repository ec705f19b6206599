"""What the plant applies: the command that is due, or else the last one, or else trim."""

from dataclasses import dataclass, field
from math import isfinite

from hil.ring.journal import Journal


@dataclass
class Failsafe:
    trim: list[float]
    travel: list[tuple[float, float]]
    hold_ticks: int
    held: list[float] = field(init=False)
    _absent_ticks: int = 0

    def __post_init__(self) -> None:
        self.held = self.trim

    def fault_in(self, inputs: list[float]) -> str | None:
        """Why a command may never be applied, if so."""
        for value, (low, high) in zip(inputs, self.travel, strict=True):
            if not isfinite(value):
                return "not finite"
            if not low <= value <= high:
                return "out of range"
        return None

    def select(self, due: list[float] | None, journal: Journal, time_s: float) -> list[float]:
        """The inputs for this tick. Each change of state is an event."""
        if due is not None:
            if self._absent_ticks:
                text = f"commands are back after {self._absent_ticks} tick(s)"
                journal.event("resumed", text, time_s)
            self.held, self._absent_ticks = due, 0
            return due
        self._absent_ticks += 1
        if self._absent_ticks == self.hold_ticks + 1:
            self.held = self.trim
            journal.event("failsafe", "still no command: going to trim", time_s)
        elif self._absent_ticks == 1:
            journal.event("holding", "no command in time: holding the last one", time_s)
        return self.held
