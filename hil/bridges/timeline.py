"""A simulator's time stamps as our flight's time, through loss, reordering, pauses and resets."""

from statistics import mean, median
from typing import Literal

from hil.errors import RunError

Verdict = Literal["next", "reset", "repeated", "reordered", "stray"]

_RATE_TOLERANCE = 1.25
_BEHIND_FRAMES = 5  # this many in a row, each later than the last, are a new timeline


class Timeline:
    def __init__(self, period_s: float, start_up_s: float = 0.0, advice: str = "") -> None:
        self._period_s, self._start_up_s, self._advice = period_s, start_up_s, advice
        self._longest_reordering_s = max(0.5, 10 * period_s)
        self._longest_gap_s = max(10.0, 100 * period_s)
        self._rate_frames = min(50, max(15, round(0.5 / period_s)))
        self._steps: list[float] = []
        self._doubted: list[float] = []
        self._origin_s = 0.0
        self._stamp_s: float | None = None
        self.time_s = 0.0  # since the flight began. It only goes forward
        self.epoch = 0

    def place(self, stamp_s: float) -> Verdict:
        if self._stamp_s is None:
            self._origin_s = self._stamp_s = stamp_s
            return "next"
        step_s = stamp_s - self._stamp_s
        if step_s == 0:
            return "repeated"
        is_near = abs(step_s) < self._longest_reordering_s
        frame_step_s = step_s
        if step_s < 0 or not is_near:
            # One frame out of line proves nothing: those that follow it must agree.
            is_rising = self._doubted and stamp_s > self._doubted[-1]
            self._doubted = [*self._doubted, stamp_s] if is_rising else [stamp_s]
            if len(self._doubted) < (_BEHIND_FRAMES if is_near else 2):
                return "reordered" if is_near else "stray"
            frame_step_s = stamp_s - self._doubted[-2]
        self._doubted, self._stamp_s = [], stamp_s
        is_reset = not 0 < step_s < self._longest_gap_s
        if is_reset:
            self.epoch += 1
            self._origin_s = stamp_s - (self.time_s + self._period_s)
        self.time_s = stamp_s - self._origin_s
        if len(self._steps) < self._rate_frames and self.time_s >= self._start_up_s:
            self._steps.append(frame_step_s)
            self._check_rate()
        return "reset" if is_reset else "next"

    def _check_rate(self) -> None:
        """Lost frames spoil the mean step, and a renderer's uneven ones the median: ask both."""
        is_far_too_slow = len(self._steps) >= 3 and min(self._steps) > 10 * self._period_s
        if len(self._steps) < self._rate_frames and not is_far_too_slow:
            return
        ratios = [typical(self._steps) / self._period_s for typical in (median, mean)]
        if not any(1 / _RATE_TOLERANCE < ratio < _RATE_TOLERANCE for ratio in ratios):
            raise RunError(
                f"the simulator's frame rate is {1 / median(self._steps):.4g} Hz, by its time "
                f"stamps in seconds, but the law was designed for {1 / self._period_s:g} Hz; "
                f"change it or run.rate_hz{self._advice}"
            )
