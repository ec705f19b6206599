"""The plant's clock."""

from time import monotonic_ns, sleep

from msgspec import Struct

from hil.link.journal import FLUSH_INTERVAL_NS, Journal


class Slot(Struct, gc=False):  # a named tuple takes five times as long to make
    due_ns: int
    woke_ns: int
    lost: int  # slots that passed before it


class Schedule:
    """Slots on a fixed grid of absolute times.

    The overrun policy is *skip*: slots that passed before we woke are lost, never made up.
    """

    def __init__(self, period_s: float, journal: Journal) -> None:
        self._journal = journal
        self._period_ns = period_s * 1e9
        self._origin_ns = self.next_ns = monotonic_ns() + 1_000_000
        self._slot = 0

    def wait(self) -> Slot:
        """Sleep until the next slot."""
        due_ns = self.next_ns
        while (ahead_ns := due_ns - monotonic_ns()) > 2 * FLUSH_INTERVAL_NS:
            sleep(FLUSH_INTERVAL_NS / 1e9)
            self._journal.flush()  # a slow tick must not look like a hang
        if ahead_ns > 0:
            sleep(ahead_ns / 1e9)
        woke_ns = monotonic_ns()
        lost = max(0, int((woke_ns - due_ns) // self._period_ns))
        self._slot += lost + 1
        self.next_ns = self._origin_ns + round(self._slot * self._period_ns)
        return Slot(due_ns, woke_ns, lost)
