"""A recorded flight through the real processes."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import msgspec

from hil.output import create_new
from hil.record.writer import RecordWriter
from hil.ring.messages import ROLES, Role
from hil.scenario.scenario import Scenario
from hil.supervisor.jobs import job_for
from hil.supervisor.session import Session
from hil.supervisor.viewers import open_viewers
from hil.telemetry.listener import Entry
from hil.telemetry.summary import Summary, summarise
from plant_sim.errors import InputError


class Flight:
    def __init__(
        self, scenario: Scenario, out: Path, lockstep: bool = False, roles: tuple[Role, ...] = ROLES
    ) -> None:
        """Design the law and check all input. No process starts until `fly`."""
        _ = scenario.law
        jobs = {role: job_for(role, scenario, lockstep, out) for role in roles}
        self.session = Session(scenario, jobs, lockstep)
        self._out = out

    def fly(self, on_poll: Callable[[], None] = lambda: None, load: int = 0) -> Summary:
        session, scenario = self.session, self.session.scenario
        with ExitStack() as stack:

            def start_recording() -> None:
                session.listeners += stack.enter_context(open_viewers(scenario))
                self._path, file = create_new(self._out, scenario.name, ".mcap")
                self._writer = RecordWriter(file, scenario, session.lockstep)
                stack.callback(self._writer.close)
                session.listeners.append(self._record)

            def poll() -> None:
                self._report_disk()
                on_poll()

            session.run(start_recording, poll, load)
            self._writer.drain()
            self._report_disk()
            summary = summarise(
                scenario.model,
                session.tally,
                str(self._path.absolute()),
                self._writer.lost + session.lost,
                session.interrupted,
                session.error,
            )
            portable = msgspec.structs.replace(summary, record=self._path.name)
            self._writer.add([(Summary, time.time_ns(), msgspec.msgpack.encode(portable))])
        if session.is_bad_input and not session.tally.monitors.ticks:
            self._path.unlink()
            raise InputError(session.error)
        return summary

    def _record(self, epoch_ns: int, entries: list[Entry]) -> None:
        self._writer.add((type(m), max(0, m.at_ns + epoch_ns), data) for m, data in entries)

    def _report_disk(self) -> None:
        if self._writer.error and not self.session.tally.event_counts["record"]:
            self.session.report("record", f"the record is losing messages: {self._writer.error}")
