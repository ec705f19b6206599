"""What the plant applies: the command that is due, or else the last one, or else trim."""

from dataclasses import dataclass, field
from math import isfinite

from hil.link.journal import Journal

_ROUNDING_S = 1e-9


@dataclass
class Failsafe:
    trim: list[float]
    travel: list[tuple[float, float]]
    hold_s: float
    held: list[float] = field(init=False)
    _absent_since_s: float | None = None
    _is_trimmed: bool = False

    def __post_init__(self) -> None:
        self.held = self.trim

    def fault_in(self, inputs: list[float]) -> str | None:
        """Why a command may never be applied, if so."""
        for index, (low, high) in enumerate(self.travel):
            if not isfinite(inputs[index]):
                return "not finite"
            if not low <= inputs[index] <= high:
                return "out of range"
        return None

    def select(self, due: list[float] | None, journal: Journal, time_s: float) -> list[float]:
        """The inputs for this tick. Each change of state is an event."""
        if due is not None:
            if self._absent_since_s is not None:
                text = f"commands are back after {time_s - self._absent_since_s:.3g} s"
                journal.event("resumed", text, time_s)
            self.held, self._absent_since_s, self._is_trimmed = due, None, False
            return due
        if self._absent_since_s is None:
            self._absent_since_s = time_s
            journal.event("holding", "no command in time: holding the last one", time_s)
        if time_s - self._absent_since_s > self.hold_s - _ROUNDING_S and not self._is_trimmed:
            self.held, self._is_trimmed = self.trim, True
            journal.event("failsafe", "still no command: going to trim", time_s)
        return self.held
