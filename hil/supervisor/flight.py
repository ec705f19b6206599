"""A recorded flight through the real processes."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from hil.link.messages import Estimate, Finish
from hil.output import create_new
from hil.record.writer import Preamble, RecordWriter
from hil.supervisor.session import Session
from hil.telemetry.response import response
from hil.telemetry.summary import Summary, summarise
from hil.telemetry.tally import Entry, Listener
from hil.verdict.checks import EstimatedChecks
from hil.verdict.evidence import SENSOR_NEWS, Evidence, health_in
from hil.verdict.judge import Judge, seldom_planned
from plant_sim.errors import InputError, located
from plant_sim.plant.plant import Plant

_ENOUGH_PLANS = 8  # to tell how much of a flight was planned


@dataclass
class Flight:
    """No process starts, and no file is written, until `fly`."""

    session: Session
    judge: Judge
    twin: Plant  # it is not flown
    cautions: Callable[[str], list[str]]  # the design's warnings, for an outcome
    preamble: Preamble
    viewers: list[AbstractContextManager[Listener]]
    out: Path

    def fly(self, on_poll: Callable[[], None] = lambda: None, load: int = 0) -> Summary:
        session, model = self.session, self.judge.loop.model
        self._health = ["healthy"] * len(model.measurements)
        self._sensor_news: dict[str, None] = {}
        self._relearned = 0
        is_on_estimates = self.twin.checks and not self.judge.knows_truth
        self._checks = EstimatedChecks(model, self.twin) if is_on_estimates else None
        with ExitStack() as stack:

            def start_recording() -> None:
                with located(session.ring.place):
                    session.listeners += map(stack.enter_context, self.viewers)
                self._path, file = create_new(self.out, self.preamble.name, ".mcap")
                self._writer = RecordWriter(file, self.preamble, session.ring.lockstep)
                stack.callback(self._writer.close)
                session.listeners += self._record, self._name_sensors, self._check

            def poll() -> None:
                self._report_disk()
                on_poll()

            session.run(start_recording, poll, load)
            self._writer.drain()
            self._report_disk()
            path, lost = str(self._path.absolute()), self._writer.lost + session.lost
            ending = session.interrupted, session.error
            summary = summarise(model, session.tally, path, lost, *ending)
            self._pass_judgement(summary)
            portable = msgspec.structs.replace(summary, record=self._path.name)
            self._writer.add([(Summary, time.time_ns(), msgspec.msgpack.encode(portable))])
        if session.is_bad_input and not session.tally.monitors.ticks:
            self._path.unlink()
            raise InputError(session.error)
        return summary

    def _record(self, epoch_ns: int, entries: list[Entry]) -> None:
        """The plant's own outcome lacks the filter's evidence, so it waits for the verdict."""
        kept = [entry for entry in entries if not isinstance(entry[0], Finish)]
        self._writer.add((type(m), max(0, m.at_ns + epoch_ns), data) for m, data in kept)

    def _name_sensors(self, _: int, entries: list[Entry]) -> None:
        model = self.judge.loop.model
        for estimate in (message for message, _ in entries if isinstance(message, Estimate)):
            if estimate.relearned > self._relearned:
                text = (
                    "a parameter has changed, or the model or a sensor is off: it is learned again"
                )
                self.session.report("relearning", text, estimate.time_s)
            self._relearned = estimate.relearned
            for j, health in enumerate(health_in(model, estimate)):
                was, self._health[j] = self._health[j], health
                if health != was and (was, health) != ("bad start", "healthy"):
                    text = SENSOR_NEWS[health].format(model.measurements[j])
                    self.session.report("sensor", text, estimate.time_s)
                    self._sensor_news |= {text: None} if health != "healthy" else {}

    def _check(self, _: int, entries: list[Entry]) -> None:
        if self._checks:
            for message, _data in entries:
                self._checks.add(message)

    def _pass_judgement(self, summary: Summary) -> None:
        tally, model = self.session.tally, self.judge.loop.model
        warnings = [*(summary.warnings or ()), *self._sensor_news]
        if tally.finish and (books := tally.finish.books) and summary.outcome != "failed":
            evidence = Evidence.in_message(model, tally.estimates.newest)
            summary.outcome, summary.reasons, tolerance = self.judge.verdict(books, evidence)
            hidden = self.judge.warnings(books, evidence, summary.outcome)
            warnings = [*summary.reasons, *hidden, *warnings]
            limits = zip(model.states, tolerance.tolist(), strict=True)
            summary.tolerance = {name: limit for name, limit in limits if np.isfinite(limit)}
            if not books.lost_at:
                summary.response = response(model, tally, self.twin.memory.trim_states, tolerance)
        results = (tally.finish and tally.finish.checks) or self.twin.results
        if self._checks:
            results = self._checks.results(summary.outcome not in ("failed", "diverged"))
        summary.checks, summary.limits = self.twin.apart(results)
        warnings += self.twin.broken_limits(results)
        if len(flown := [plan.is_flown for plan in tally.plans.all()]) >= _ENOUGH_PLANS:
            warnings += seldom_planned(float(np.mean(flown)))
        if summary.record_lost:
            warnings.append(f"the record lacks {summary.record_lost:,} message(s)")
        summary.warnings = [*warnings, *self.cautions(summary.outcome)]
        if tally.finish:
            tally.finish.outcome, tally.finish.checks = summary.outcome, results
            self._writer.add([(Finish, time.time_ns(), msgspec.msgpack.encode(tally.finish))])

    def _report_disk(self) -> None:
        if self._writer.error and not self.session.tally.event_counts["record"]:
            self.session.report("record", f"the record is losing messages: {self._writer.error}")
