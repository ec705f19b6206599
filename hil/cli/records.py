"""Commands that read records."""

import csv
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import AsJson, Overrides, RecordPath


def replay(
    record: RecordPath,
    overrides: Overrides = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write both sets of commands as CSV.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a record's samples through the estimator and the law again, and compare.

    \b
    Example:
      hil replay runs/paper-20270101-120000.mcap --set controller.order=3 --out commands.csv
    """
    from hil.assembly.recorded import recorded_scenario, replay_with
    from hil.output import new_file
    from hil.record.reader import Record
    from hil.reports import terminal
    from hil.scenario.loading import parse_overrides

    opened, changes = Record(record), parse_overrides(overrides)
    with ExitStack() as stack, terminal.status("replaying"):
        scenario, table = recorded_scenario(opened, changes), None
        if out:
            inputs = opened.model.inputs
            table = csv.writer(stack.enter_context(new_file(out, "w", [record])))
            table.writerow(
                ["time_s", *(f"{k}/{u}" for k in ("recorded", "replayed") for u in inputs)]
            )
        result = replay_with(
            scenario,
            opened,
            lambda a, b: table and table.writerow([a.time_s, *a.inputs, *b.inputs]),
        )
    differs = result.first_difference_s is not None
    if as_json:
        terminal.print_json(result)
    else:
        verdict = "differs" if differs else "matches bit for bit"
        terminal.results.print(f"{record}: the replay {verdict}", style="bold")
        terminal.print_facts(
            {
                "compared": f"{result.ticks:,} commands"
                + ", of a record that is not whole" * (not result.complete),
                "difference": differs
                and f"from {result.first_difference_s:g} s, up to {result.max_difference:.4g}",
                "commands": out,
            }
        )
    raise typer.Exit(int(differs))


def report(
    records: Annotated[
        list[Path], typer.Argument(metavar="RECORD...", help="One record, or several to overlay.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: beside the first record.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write one self-contained HTML page.

    \b
    Example:
      hil report runs/*.mcap --out compare.html
    """
    from hil.assembly.recorded import page_of
    from hil.output import new_file
    from hil.record.reader import Record
    from hil.reports import terminal

    opened = [Record(path) for path in records]
    out = out or records[0].with_name(records[0].stem + "-overlay" * (len(records) > 1) + ".html")
    with terminal.status("drawing"), new_file(out, "w", records) as file:
        file.write(page_of(opened))
    if as_json:
        terminal.print_json(
            {"report": str(out), "outcomes": [each.summary.outcome for each in opened]}
        )
    else:
        terminal.print_facts({"report": out})


def export(
    record: RecordPath,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="A .csv, or an .mcap with JSON for Foxglove.")
    ],
    as_json: AsJson = False,
) -> None:
    """Convert a record.

    \b
    Example:
      hil export runs/paper-20270101-120000.mcap --out flight.csv
    """
    from hil.record import export as engine
    from hil.record.reader import Record
    from hil.reports import terminal

    opened = Record(record)
    with terminal.status("converting"):
        count = engine.export(opened, out)
    if not opened.is_complete:
        terminal.warn("the record is not whole; all that it holds was exported")
    if as_json:
        terminal.print_json({"file": str(out), "entries": count, "complete": opened.is_complete})
    else:
        terminal.print_facts({"wrote": f"{out}, with {count:,} entries"})


COMMANDS = (replay, report, export)
