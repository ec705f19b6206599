"""What a flight's true states add up to. The verdict starts from it, whatever was flown."""

from msgspec import Struct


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
