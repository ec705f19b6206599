"""The view of a flight in progress. It is drawn by the supervisor, from batched telemetry."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from time import monotonic

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from hil.link.messages import Event
from hil.reports.terminal import cell, describe, notes, warn
from hil.reports.verdict import event_line
from hil.supervisor.session import Session
from hil.telemetry.tally import Tally
from plant_sim.model.model import Model

_REDRAW_S = 0.25
_LINE_EVERY_S = 2.0
_LINES_OF_A_KIND = 8
_PLANT_STATES = ("holding", "failsafe", "resumed")
_MAX_ROWS = 12
_SPARKS = "▁▂▃▄▅▆▇█"
_COLOURS = {"running": "green", "starting": "yellow", "done": "dim"}


@contextmanager
def watching(session: Session, model: Model, duration_s: float) -> Iterator[Callable[[], None]]:
    """Yield the function to poll: it redraws in a terminal, and prints plain lines elsewhere."""
    shown, due_at, was_flying = 0, 0.0, False
    view = Live(console=notes, auto_refresh=False, transient=True)
    with view if notes.is_terminal else nullcontext() as live:

        def poll() -> None:
            nonlocal shown, due_at, was_flying
            tally = session.tally
            if due_at == 0 and session.health:
                due_at = monotonic()
                notes.print("starting (a model's first flight compiles for some seconds)")
            for index in range(shown, shown := len(tally.events)):
                _print_event(tally.events[index], tally.events[:index])
            if tally.started and not was_flying:
                was_flying = True
                pids = ", ".join(f"{role} pid {each.pid}" for role, each in session.health.items())
                pace = "lock-step" if session.ring.lockstep else "real time"
                notes.print(f"flying in {pace}: {pids}")
            if monotonic() < due_at:
                return
            if live:
                due_at = monotonic() + _REDRAW_S
                live.update(_dashboard(session, model, duration_s), refresh=True)
            elif tally.truths.newest:
                due_at = monotonic() + _LINE_EVERY_S
                notes.print(_line(tally, model))

        yield poll
        due_at = float("inf")
        poll()


def _print_event(event: Event, earlier: list[Event]) -> None:
    """A late tick or two is routine, and the summary counts those. A lasting gap is news."""
    plant_states = [each.kind for each in earlier if each.kind in _PLANT_STATES]
    is_brief = event.kind == "resumed" and plant_states[-1:] != ["failsafe"]
    is_routine = is_brief or event.kind == "holding"
    is_repeated = sum(each.kind == event.kind for each in earlier) >= _LINES_OF_A_KIND
    if event.kind == "warning":
        warn(event.text)
    elif event.kind != "failed" and not is_routine and (event.kind == "resumed" or not is_repeated):
        notes.print(event_line(event.time_s, event.text))


def _line(tally: Tally, model: Model) -> str:
    truth = tally.truths.newest
    assert truth is not None
    states = describe(model, dict(zip(model.states[:4], truth.state, strict=False)))
    return f"{truth.time_s:7.2f} s  {states}; missed {tally.monitors.missed}"


def _dashboard(session: Session, model: Model, duration_s: float) -> RenderableType:
    tally = session.tally
    truths, estimate, commands = tally.truths.all(), tally.estimates.newest, tally.commands.all()
    rows = Table.grid(padding=(0, 2))
    for justify, width in (("left", 10), ("right", 16), ("left", 0)):
        rows.add_column(justify=justify, min_width=width, no_wrap=True)  # type: ignore[arg-type]
    time_s = truths[-1].time_s if truths else 0.0
    rows.add_row("time", f"{time_s:.1f} of {duration_s:g} s", ProgressBar(duration_s, time_s, 40))

    def add(name: str, history: list[float], suffix: str = "") -> None:
        if history:
            newest = Text(model.describe(name, history[-1]))
            rows.add_row(Text(name), newest, _spark(history) + suffix)

    for i, name in enumerate(model.states[:_MAX_ROWS]):
        add(name, [truth.state[i] for truth in truths])
    for k, name in enumerate(model.setpoints[:_MAX_ROWS]):
        add(name, [each.setpoints[k] for each in tally.samples.all()])
    for j, name in enumerate(model.inputs[:_MAX_ROWS]):
        add(name, [command.inputs[j] for command in commands])
    for i, name in enumerate(list(model.parameters)[:_MAX_ROWS] if estimate else []):
        values = [model.means[i] + model.stds[i] * each.germs[i] for each in tally.estimates.all()]
        add(
            name,
            values,
            f" ± {estimate.stds[i] * model.display(name).scale:.2g}" if estimate else "",
        )
    latency = tally.monitors.percentiles_us("latency")
    timing = ", ".join(f"{key} {cell(value)}" for key, value in latency.items())
    health = Text()
    for role, each in session.health.items():
        restarts = f" (restart {each.restarts})" * bool(each.restarts)
        health.append(f"● {role} {each.state}{restarts}  ", _COLOURS.get(each.state, "red"))
    return Group(rows, Text(f"latency {timing} µs; missed {tally.monitors.missed}"), health)


def _spark(history: list[float], width: int = 40) -> str:
    values = [v for i in range(width) if abs(v := history[i * len(history) // width]) < 1e300]
    low, span = min(values, default=0), max(values, default=0) - min(values, default=0)
    return "".join(_SPARKS[round(7 * (value - low) / (span or 1))] for value in values)
