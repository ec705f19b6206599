"""The plant node: opens the ring, flies a source of samples, and closes the ring."""

import secrets
from dataclasses import dataclass, field

from hil.faults.injection import Faults
from hil.link.journal import Journal
from hil.link.link import Link
from hil.link.messages import Command, Finish, Identity, Started
from hil.link.wire import Wire
from hil.nodes.barrier import await_ring, stop_ring
from hil.nodes.exchange import Exchange, Pace
from hil.nodes.failsafe import Failsafe
from hil.nodes.node import Job


class Source:
    """The built-in plant, or an external simulator."""

    def prepare(self) -> None:
        """Compile and launch, before the process takes its core and its priority."""

    def fly(self, exchange: Exchange) -> None:
        raise NotImplementedError

    def result(self, ticks: int, missed: int) -> Finish:
        """How the flight stands, however it ended."""
        raise NotImplementedError

    def close(self) -> None:
        """Leave whatever was flown in a safe state."""


@dataclass
class PlantJob(Job):
    source: Source
    pace: Pace
    failsafe: Failsafe
    faults: Faults
    wait_s: float
    run_id: int = field(default_factory=lambda: secrets.randbits(48))

    def prepare(self) -> None:
        self.source.prepare()

    def run(self, wire: Wire, journal: Journal, identity: Identity) -> None:
        link = Link(wire, journal, identity, Command, {"inputs": len(self.failsafe.trim)})
        exchange = Exchange(link, self.run_id, self.pace, self.failsafe, self.faults)
        one_host = await_ring(link, exchange.run, self.wait_s)
        journal.write(Started(one_host=one_host))
        journal.flush()
        try:
            self.source.fly(exchange)
            exchange.finish()
        finally:
            self.source.close()
            journal.write(self.source.result(exchange.ticks, exchange.missed))
            stop_ring(link, exchange.run)

    def close(self) -> None:
        self.source.close()
