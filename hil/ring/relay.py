"""The estimator and controller nodes: answer the newest message, until the run ends."""

from dataclasses import dataclass
from time import monotonic_ns
from typing import Generic, cast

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
        self._lane = self.stage.compile()

    def run(self, wire: Wire, journal: Journal, identity: Identity) -> None:
        link = Link(wire, journal, identity, self.stage.kind, self.stage.lengths)
        inbox, unusual = Inbox(link, self.role), None
        while message := inbox.newest(unusual):
            answer = self.stage.step(message)
            answer.received_ns = inbox.received_ns
            link.publish(answer)
            if self._lane:
                count, last, unusual = self._lane.follow(link, message, answer, self.period_s)
                if last:
                    self.stage.catch_up(count, inbox.catch_up(last))

    def close(self) -> None:
        pass


class Inbox(Generic[Question]):
    """Follows one run at a time, and passes its probes and its stop round the ring."""

    def __init__(self, link: Link[Question], role: Role) -> None:
        self._link, self._role = link, role
        self._run: int | None = None
        self._tick, self.received_ns = -1, 0

    def catch_up(self, answered: bytes) -> Question:
        """Note the last message that the lane answered, and return it."""
        message = cast(Question, self._link.decode(answered))
        self._tick, self.received_ns = message.tick, monotonic_ns()
        return message

    def newest(self, data: bytes | None) -> Question | None:
        """The last of `data` and all that is queued, or else the next. None ends the run."""
        link, wire, journal = self._link, self._link.wire, self._link.journal
        newest = None
        while True:
            if data is None:
                journal.flush_if_due()
                data = wire.receive()
            now = monotonic_ns()
            if now - self.received_ns > _RUN_SILENCE_NS:
                self._run = None
            message = None if data is None else link.decode(data)
            data = None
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
            if newest is not None and not wire.has_more():
                return newest
