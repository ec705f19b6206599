"""What a flight's true states add up to. The verdict starts from it, whatever was flown."""

from msgspec import Struct
from msgspec.structs import replace


class Books(Struct):
    """The lists are by state, and the first three hold distances from trim."""

    start: list[float]
    peak: list[float]
    rms: list[float]  # over the last tenth of the flight
    bound: list[float]  # further than this is divergence
    shortfall: list[float]  # the integrator's largest error where it could halve no more
    is_whole: bool  # it was flown to its end
    # If it diverged: the states, the inputs and the parameters at which it did.
    lost_at: tuple[list[float], list[float], list[float]] | None = None
    has_trim: bool = True  # at the end. If not, the distances are from the last one that it had

    def of_first(self, count: int) -> "Books":
        """Without the states that the plant has and its model lacks."""
        lists = ("start", "peak", "rms", "bound", "shortfall")
        return replace(self, **{name: getattr(self, name)[:count] for name in lists})


class CheckResult(Struct):
    name: str
    passed: bool
    margin: float | None  # the least, in the model's units. Negative for a failure
    time_s: float | None  # of that
    failed_s: tuple[float, float] | None = None  # the first tick that failed, and the last
    reason: str | None = None  # why it failed, where there is no margin
