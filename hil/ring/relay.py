"""The estimator and controller nodes: answer the newest message, until the run ends."""

from dataclasses import dataclass
from time import monotonic_ns
from typing import Generic

from hil.ring.journal import Journal
from hil.ring.link import Link, Wire
from hil.ring.messages import UPSTREAM, Identity, Probe, Role, Stop
from hil.ring.stages import Question, Stage
from plant_sim.errors import InputError

_RUN_SILENCE_NS = 1_000_000_000  # after this long, another run's plant may take over


@dataclass
class RelayJob(Generic[Question]):
    role: Role
    stage: Stage[Question]
    period_s: float

    def prepare(self) -> None:
        self.stage.compile()

    def run(self, wire: Wire, journal: Journal, identity: Identity) -> None:
        link = Link(wire, journal, identity, self.stage.kind, self.stage.lengths)
        inbox = Inbox(link, self.role, self.period_s)
        while message := inbox.newest():
            answer = self.stage.step(message)
            answer.received_ns = inbox.received_ns
            link.publish(answer)

    def close(self) -> None:
        pass


class Inbox(Generic[Question]):
    """Follows one run at a time, and passes its probes and its stop round the ring."""

    def __init__(self, link: Link[Question], role: Role, period_s: float) -> None:
        self._link, self._role = link, role
        self._backlog_ns = round(1.5e9 * period_s)
        self._run: int | None = None
        self._tick, self.received_ns = -1, 0

    def newest(self) -> Question | None:
        """Wait for a message, and return the last of those that are queued. None ends the run."""
        link, wire, journal = self._link, self._link.wire, self._link.journal
        newest = None
        while True:
            if newest is None:
                journal.flush_if_due()
                # Asking for more is dear, so ask now, while nothing waits for us. If the queue is
                # empty, it can hold two messages only after we have slept through a tick.
                backlog_from_ns = 0 if wire.has_more() else monotonic_ns() + self._backlog_ns
            data = wire.receive()
            now = monotonic_ns()
            if now - self.received_ns > _RUN_SILENCE_NS:
                self._run = None
            message = None if data is None else link.decode(data)
            if message is None:
                pass
            elif self._run is not None and message.run != self._run:
                journal.drop("foreign", "a message from another run")
            elif isinstance(message, Probe):
                message.seen[self._role] = link.identity
                link.pass_on(message)
            elif isinstance(message, Stop):
                link.pass_on(message)
                if message.refusal:
                    raise InputError(message.refusal)
                return None
            elif message.setup != link.setup:
                journal.drop(
                    "refused", f"a message from a {UPSTREAM[self._role]} with another model or law"
                )
            elif self._run is not None and message.tick <= self._tick:
                journal.drop("stale", "a message older than one that it had answered")
            else:
                self._run, self._tick, self.received_ns = message.run, message.tick, now
                newest = message
            if newest is not None and (now < backlog_from_ns or not wire.has_more()):
                return newest
