"""All that is known of a flight from its messages, whether they come live or from a record."""

from collections import Counter
from typing import Generic, TypeVar

from hil.link.messages import (
    Command,
    Estimate,
    Event,
    Finish,
    Goodbye,
    Journalled,
    Started,
    Timing,
    Truth,
)
from hil.telemetry.monitors import Monitors

MessageT = TypeVar("MessageT")

_MAX_POINTS = 4096
_MAX_EVENTS_OF_A_KIND = 100


class Thinned(Generic[MessageT]):
    """Evenly spaced messages from all of a flight, however long, and its newest."""

    def __init__(self) -> None:
        self._kept: list[MessageT] = []
        self._stride, self._count = 1, 0
        self.newest: MessageT | None = None

    def add(self, message: MessageT) -> None:
        self.newest = message
        if self._count % self._stride == 0:
            self._kept.append(message)
            if len(self._kept) > _MAX_POINTS:
                del self._kept[1::2]
                self._stride *= 2
        self._count += 1

    def all(self) -> list[MessageT]:
        if self.newest is None or self._kept[-1] is self.newest:
            return list(self._kept)
        return [*self._kept, self.newest]


class Tally:
    def __init__(self) -> None:
        self.truths: Thinned[Truth] = Thinned()
        self.estimates: Thinned[Estimate] = Thinned()
        self.commands: Thinned[Command] = Thinned()
        self.monitors = Monitors()
        self.events: list[Event] = []
        self.event_counts: Counter[str] = Counter()
        self.goodbyes: dict[str, Goodbye] = {}
        self.dropped: Counter[str] = Counter()
        self.skipped_readings = 0
        self.started: Started | None = None
        self.finish: Finish | None = None

    def add(self, role: str, message: Journalled) -> None:
        if isinstance(message, Timing):
            self.monitors.add(message)
        elif isinstance(message, Truth):
            self.truths.add(message)
        elif isinstance(message, Estimate):
            self.estimates.add(message)
            self.skipped_readings += message.skipped
        elif isinstance(message, Command):
            self.commands.add(message)
        elif isinstance(message, Event):
            self._add_event(message)
        elif isinstance(message, Started):
            self.started, self.monitors.one_host = message, message.one_host
        elif isinstance(message, Finish):
            self.finish = message
        elif isinstance(message, Goodbye):
            self.goodbyes[role] = message
            self.dropped.update(message.dropped)

    def _add_event(self, event: Event) -> None:
        if event.kind == "warning" and any(event.text == seen.text for seen in self.events):
            return  # each node meets the same refusal
        self.event_counts[event.kind] += 1
        if self.event_counts[event.kind] <= _MAX_EVENTS_OF_A_KIND:
            self.events.append(event)
