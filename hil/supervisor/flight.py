"""A recorded flight through the real processes."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path

import msgspec

from hil.output import create_new
from hil.record.writer import Preamble, RecordWriter
from hil.supervisor.session import Session
from hil.telemetry.summary import Summary, summarise
from hil.telemetry.tally import Entry, Listener
from plant_sim.errors import InputError, located
from plant_sim.model.model import Model


@dataclass
class Flight:
    """No process starts, and no file is written, until `fly`."""

    session: Session
    model: Model
    preamble: Preamble
    viewers: list[AbstractContextManager[Listener]]
    out: Path

    def fly(self, on_poll: Callable[[], None] = lambda: None, load: int = 0) -> Summary:
        session = self.session
        with ExitStack() as stack:

            def start_recording() -> None:
                with located(session.ring.place):
                    session.listeners += map(stack.enter_context, self.viewers)
                self._path, file = create_new(self.out, self.preamble.name, ".mcap")
                self._writer = RecordWriter(file, self.preamble, session.ring.lockstep)
                stack.callback(self._writer.close)
                session.listeners.append(self._record)

            def poll() -> None:
                self._report_disk()
                on_poll()

            session.run(start_recording, poll, load)
            self._writer.drain()
            self._report_disk()
            path, lost = str(self._path.absolute()), self._writer.lost + session.lost
            ending = session.interrupted, session.error
            summary = summarise(self.model, session.tally, path, lost, *ending)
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
