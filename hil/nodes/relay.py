"""The estimator and controller nodes: answer the newest message, until the run ends."""

from dataclasses import dataclass
from time import monotonic_ns
from typing import TYPE_CHECKING, Any

from hil.link.journal import Journal
from hil.link.link import Link
from hil.link.messages import UPSTREAM, Identity, Plan, Probe, Role, Stop, Tick
from hil.link.wire import Wire
from hil.nodes.node import Job
from hil.tick.responder import UNUSUAL, Responder
from hil.tick.stages import Stage
from plant_sim.errors import InputError

if TYPE_CHECKING:
    from controller.flight.ahead.planner import Planner

_RUN_SILENCE_NS = 1_000_000_000  # after this long, another run's plant may take over
_FEWEST_TICKS_A_PLAN = 5
_SHORT_BACKLOG_NS = 1_000_000  # quicker to answer than to sort out


@dataclass
class RelayJob(Job):
    role: Role
    stage: Stage
    period_s: float

    def prepare(self) -> None:
        self._responder = Responder(self.stage)
        _ = self._responder.kernel.run

    def run(self, wire: Wire, journal: Journal, identity: Identity) -> None:
        link = Link(wire, journal, identity, type(self.stage.question), self.stage.lengths)
        responder, receive, send = self._responder, wire.receive, wire.send
        respond, out = responder.kernel.run, responder.out
        planner, self._plan_due = self.stage.planner, 0
        period_ns = round(1e9 * self.period_s)
        patience_ns = max(period_ns * 3 // 2, _SHORT_BACKLOG_NS)
        heard_ns = behind_from_ns = -_RUN_SILENCE_NS
        while True:
            data = receive()
            now = monotonic_ns()
            is_behind = now > behind_from_ns
            # Asking for more is dear, and a queue grows only while we fall behind the rate.
            is_newest = data and not (is_behind and wire.has_more())
            if is_newest and (status := respond(data)) != UNUSUAL:
                answer = responder.with_status(status) if status else out
            elif newest := self._sort_out(link, data, heard_ns):
                answer, now, is_behind = responder.answer(*newest), newest[1], True
            else:
                return
            send(answer)
            journal.append(bytes(answer))
            if planner:
                self._tell_plan(planner, journal)
            journal.flush_if_due()
            heard_ns, latest_ns = now, now + patience_ns
            behind_from_ns = latest_ns if is_behind else min(behind_from_ns + period_ns, latest_ns)

    def _tell_plan(self, planner: "Planner", journal: Journal) -> None:
        last, every = self._responder.last, max(planner.ticks // 4, _FEWEST_TICKS_A_PLAN)
        if not self._plan_due - every <= last.tick < self._plan_due:
            times, *tables, cost, is_flown = planner.plan
            x, u, limited, margins = ({k: v.tolist() for k, v in t.items()} for t in tables)
            plan = times.tolist(), x, u, limited, margins, cost, is_flown
            journal.write(Plan(last.tick, last.time_s, *plan))
            self._plan_due = last.tick + every

    def _sort_out(self, link: Link[Any], data: bytes | None, heard: int) -> tuple[Tick, int] | None:
        """The newest sound question, of `data` and all that follows it, and when it came.

        It follows one run at a time, and passes probes round the ring. None is for a stop.
        """
        wire, journal, newest = link.wire, link.journal, None
        while True:
            now, last = monotonic_ns(), newest or self._responder.last
            is_following = now - heard <= _RUN_SILENCE_NS
            message = None if data is None else link.decode(data)
            if message is None:
                pass
            elif is_following and message.run != last.run:
                journal.drop("foreign", "a message from another run")
            elif isinstance(message, Probe):
                message.seen[self.role] = link.identity
                link.pass_on(message)
            elif isinstance(message, Stop):
                link.pass_on(message)
                if message.refusal:
                    raise InputError(message.refusal)
                return None
            elif message.setup != link.setup:
                sender = UPSTREAM[self.role]
                journal.drop("refused", f"a message from a {sender} with another model or law")
            elif is_following and message.tick <= last.tick:
                journal.drop("stale", "a message older than one that it had answered")
            else:
                newest, heard = message, now
            if newest is not None and not wire.has_more():
                return newest, heard
            journal.flush_if_due()
            data = wire.receive()
