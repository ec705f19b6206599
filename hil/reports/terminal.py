"""What the terminal shows. Results go to stdout, and all else to stderr."""

import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import msgspec
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from plant_sim.errors import printable
from plant_sim.model.model import Model

Report = dict[str, Any]  # what `--json` prints

# With markup off, a bracket in a user's text stays a bracket.
results = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
notes = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_json(report: object) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    sys.stdout.write(msgspec.json.encode(report).decode() + "\n")


def print_title(text: str) -> None:
    results.print(printable(text), style="bold")


def warn(text: str) -> None:
    notes.print(f"warning: {printable(text)}", style="yellow")


def print_facts(facts: Mapping[str, object]) -> None:
    """Labelled lines. One with nothing to say is left out."""
    width = max(map(len, facts))
    for name, text in facts.items():
        for index, line in enumerate(printable(str(text or "")).splitlines()):
            results.print(f"  {'' if index else name:<{width}}  {line}")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are text, and the others numbers."""
    table = Table(box=None, padding=(0, 0, 0, 2))
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(cell, row))
    # A pipe has no width to respect.
    console = results if results.is_terminal else Console(width=200, markup=False, emoji=False)
    console.print(table, soft_wrap=False)


def cell(value: object) -> str:
    if value != value:  # NaN
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return "–" if value is None else printable(str(value))


def describe(model: Model, values: Mapping[str, float | None]) -> str:
    return ", ".join(f"{k} {model.describe(k, v)}" for k, v in values.items() if v is not None)


@contextmanager
def status(text: str, after_s: int = 0) -> Iterator[None]:
    """A spinner in a terminal. Elsewhere a line, once the work has taken `after_s` (on Unix)."""
    if notes.is_terminal:
        with notes.status(text):
            yield
    elif after_s:  # by a signal, since the work may fork, and then must have no other thread
        before = signal.signal(signal.SIGALRM, lambda *_: notes.print(text))
        signal.alarm(after_s)
        try:
            yield
        finally:
            signal.alarm(0)
            signal.signal(signal.SIGALRM, before)
    else:
        notes.print(text)
        yield


@contextmanager
def progress(text: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total): a bar in a terminal, and otherwise a line each tenth."""
    tenths = [-1]
    with Progress(console=notes, transient=True, disable=not notes.is_terminal) as bar:
        task = bar.add_task(text, total=None)

        def update(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if not notes.is_terminal and 10 * done // total > tenths[0]:
                tenths[0] = 10 * done // total
                notes.print(f"{text}: {done:,} of {total:,}")

        yield update
