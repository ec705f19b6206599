"""All that is known of a flight from its messages, whether they come live or from a record."""

from collections import Counter
from collections.abc import Callable
from typing import Generic, TypeVar

from hil.link import messages
from hil.telemetry.monitors import Monitors

MessageT = TypeVar("MessageT")
Entry = tuple[messages.Journalled, bytes]  # a message, and its bytes as they were sent
Listener = Callable[[int, list[Entry]], None]  # it gets Unix less monotonic time in ns, and a batch

_MAX_POINTS = 4096
_MAX_PLANS = 24
_MAX_EVENTS_OF_A_KIND = 100


class Thinned(Generic[MessageT]):
    """Evenly spaced messages from all of a flight, however long, and its newest."""

    def __init__(self, most: int = _MAX_POINTS) -> None:
        self._most = most
        self._kept: list[MessageT] = []
        self._stride, self._count = 1, 0
        self.newest: MessageT | None = None

    def add(self, message: MessageT) -> None:
        self.newest = message
        if self._count % self._stride == 0:
            self._kept.append(message)
            if len(self._kept) > self._most:
                del self._kept[1::2]
                self._stride *= 2
        self._count += 1

    def all(self) -> list[MessageT]:
        if self.newest is None or self._kept[-1] is self.newest:
            return list(self._kept)
        return [*self._kept, self.newest]


class Tally:
    def __init__(self) -> None:
        self.truths: Thinned[messages.Truth] = Thinned()
        self.estimates: Thinned[messages.Estimate] = Thinned()
        self.commands: Thinned[messages.Command] = Thinned()
        self.samples: Thinned[messages.Sample] = Thinned()
        self.plans: Thinned[messages.Plan] = Thinned(_MAX_PLANS)
        self.lowest: list[float] = []  # of the states and then the inputs, over every tick
        self.highest: list[float] = []
        self.monitors = Monitors()
        self.events: list[messages.Event] = []
        self.event_counts: Counter[str] = Counter()
        self.goodbyes: dict[str, messages.Goodbye] = {}
        self.dropped: Counter[str] = Counter()
        self.skipped_readings = 0
        self.started: messages.Started | None = None
        self.finish: messages.Finish | None = None

    def add(self, role: str, message: messages.Journalled) -> None:
        if isinstance(message, messages.Timing):
            self.monitors.add(message)
        elif isinstance(message, messages.Truth):
            self.truths.add(message)
            values = message.state + message.inputs
            self.lowest = list(map(min, self.lowest or values, values))
            self.highest = list(map(max, self.highest or values, values))
        elif isinstance(message, messages.Sample):
            self.samples.add(message)
        elif isinstance(message, messages.Estimate):
            self.estimates.add(message)
            self.skipped_readings += message.skipped
        elif isinstance(message, messages.Command):
            self.commands.add(message)
        elif isinstance(message, messages.Plan):
            self.plans.add(message)
        elif isinstance(message, messages.Event):
            self._add_event(message)
        elif isinstance(message, messages.Started):
            self.started, self.monitors.one_host = message, message.one_host
        elif isinstance(message, messages.Finish):
            self.finish = message
        elif isinstance(message, messages.Goodbye):
            self.goodbyes[role] = message
            self.dropped.update(message.dropped)

    def _add_event(self, event: messages.Event) -> None:
        if event.kind == "warning" and any(event.text == seen.text for seen in self.events):
            return  # each node meets the same refusal
        self.event_counts[event.kind] += 1
        if self.event_counts[event.kind] <= _MAX_EVENTS_OF_A_KIND:
            self.events.append(event)
