"""Timing monitors: a histogram for each part of the loop, in memory that does not grow."""

from itertools import pairwise

from hdrh.histogram import HdrHistogram

from hil.link.messages import Timing

# In the order that a tick passes through them.
PARTS = (
    "wake",
    "plant",
    "hop_to_estimator",
    "estimator",
    "hop_to_controller",
    "controller",
    "hop_to_plant",
)
PERCENTILES = {"p50": 50.0, "p99": 99.0, "p999": 99.9}
Percentiles = dict[str, float | None]

_LONGEST_NS = 100 * 10**9
_MAX_BINS = 512


class Monitors:
    """`latency` runs from a sample's publication to its command, and `loop` from its schedule."""

    def __init__(self) -> None:
        names = (*PARTS, "latency", "loop")
        self.histograms = {name: HdrHistogram(1, _LONGEST_NS, 3) for name in names}
        self._record = [histogram.record_value for histogram in self.histograms.values()]
        self.one_host = True
        self.ticks = self.missed = self.longest_streak = self._streak = 0
        # The mean and the worst loop time in each run of `bin_ticks` ticks: [sum, count, max].
        self.bins: list[list[int]] = []
        self.bin_ticks = 1

    def add(self, timing: Timing) -> None:
        self.ticks += 1
        misses = timing.lost_slots + timing.missed
        self.missed += misses
        self.longest_streak = max(self.longest_streak, self._streak + misses)
        self._streak = self._streak + misses if timing.missed else 0
        stamps = timing.scheduled_ns, timing.woke_ns, timing.at_ns, *timing.stamps_ns
        spans = [after - before for before, after in pairwise(stamps)]
        if timing.stamps_ns:
            spans += stamps[-1] - timing.at_ns, stamps[-1] - timing.scheduled_ns
            self._bin(spans[-1])
        for record, span in zip(self._record, spans, strict=False):
            record(span if 0 <= span < _LONGEST_NS else _LONGEST_NS * (span > 0))

    def percentiles_us(self, name: str) -> Percentiles:
        histogram = self.histograms[name]
        if not histogram.get_total_count():
            return dict.fromkeys([*PERCENTILES, "max"])
        found = histogram.get_percentile_to_value_dict([*PERCENTILES.values(), 100.0])
        return {key: found[p] / 1e3 for key, p in (PERCENTILES | {"max": 100.0}).items()}

    def stages_us(self) -> dict[str, Percentiles]:
        """Hops are left out across hosts, whose clocks cannot be compared."""
        names = [name for name in (*PARTS, "loop") if self.one_host or not name.startswith("hop")]
        return {name: self.percentiles_us(name) for name in names}

    def _bin(self, loop_ns: int) -> None:
        while (index := (self.ticks - 1) // self.bin_ticks) >= _MAX_BINS:
            pairs = zip(self.bins[::2], [*self.bins[1::2], [0, 0, 0]], strict=False)
            self.bins = [[a[0] + b[0], a[1] + b[1], max(a[2], b[2])] for a, b in pairs]
            self.bin_ticks *= 2
        while len(self.bins) <= index:
            self.bins.append([0, 0, 0])
        entry = self.bins[index]
        entry[:] = entry[0] + loop_ns, entry[1] + 1, max(entry[2], loop_ns)
