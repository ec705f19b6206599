"""The estimator and controller nodes: answer the newest message, until the run ends."""

from collections.abc import Iterator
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

    def prepare(self) -> None:
        self.stage.compile()

    def run(self, wire: Wire, journal: Journal, identity: Identity) -> None:
        link = Link(wire, journal, identity, self.stage.kind)
        for received_ns, message in self._newest(link):
            answer = self.stage.step(message)
            answer.received_ns = received_ns
            link.publish(answer)

    def close(self) -> None:
        pass

    def _newest(self, link: Link[Question]) -> Iterator[tuple[int, Question]]:
        """The newest valid message at each wake-up. Probes and stops are passed round."""
        wire, journal = link.wire, link.journal
        run, tick, heard_ns = None, -1, 0
        while True:
            data = wire.receive()
            now = monotonic_ns()
            if now - heard_ns > _RUN_SILENCE_NS:
                run = None
            newest = None
            for message in link.drain(data):
                if run is not None and message.run != run:
                    journal.drop("foreign", "a message from another run")
                elif isinstance(message, Probe):
                    message.seen[self.role] = link.identity
                    link.pass_on(message)
                elif isinstance(message, Stop):
                    link.pass_on(message)
                    if message.refusal:
                        raise InputError(message.refusal)
                    return
                elif message.setup != link.setup:
                    peer = UPSTREAM[self.role]
                    journal.drop("refused", f"a message from a {peer} with another model or law")
                elif not self.stage.fits(message):
                    journal.drop("malformed", "a message with too many or too few values")
                elif run is not None and message.tick <= tick:
                    journal.drop("stale", "a message older than one that it had answered")
                else:
                    run, tick, heard_ns, newest = message.run, message.tick, now, message
            if newest:
                yield now, newest
            if now >= journal.flush_at_ns:
                journal.flush()
