"""The command that times the loop."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import RUNS, AsJson, OutDirectory, Overrides, ScenarioName, read_scenario
from hil.system import require_linux
from plant_sim.errors import InputError


def profile(
    scenario: ScenarioName = "paper",
    overrides: Overrides = None,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Also find the highest rate that holds.")
    ] = False,
    transports: Annotated[
        bool, typer.Option("--transports", help="Also compare the transports.")
    ] = False,
    load: Annotated[
        int, typer.Option(min=0, max=64, metavar="N", help="Run N busy processes meanwhile.")
    ] = 0,
    compare: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A saved profile to compare with.")
    ] = None,
    max_p99_us: Annotated[
        float | None, typer.Option(min=0, metavar="US", help="Exit 1 if the p99 latency is higher.")
    ] = None,
    max_missed_percent: Annotated[
        float | None, typer.Option(min=0, metavar="PERCENT", help="Exit 1 if more are missed.")
    ] = None,
    out: OutDirectory = RUNS,
    as_json: AsJson = False,
) -> None:
    """Time the real loop beside an empty ring, and say what limits it. Needs Linux.

    \b
    Example:
      hil profile --set run.duration_s=60 --max-missed-percent 0.1
    """
    require_linux("profile")
    import msgspec

    from hil.assembly.live import profiler_of
    from hil.output import create_new
    from hil.profile.profiler import load_profile, over_budget
    from hil.reports import terminal
    from hil.reports.profile_text import print_profile

    loaded = read_scenario(scenario, overrides)
    saved = load_profile(compare) if compare else None
    if sweep and (loaded.settings.plant.source != "builtin" or loaded.settings.controller.law):
        raise InputError(
            "--sweep: it sets the rate, so it needs the built-in plant and no law file"
        )
    if transports and loaded.settings.link.plant:
        raise InputError("--transports: the scenario's link addresses fix the transport")
    profiler = profiler_of(loaded, out, load, terminal.notes.print)
    report, loop, floor = profiler.profile()
    if transports:
        report["transports"] = profiler.transports(loop)
    if sweep:
        report["sweep"] = profiler.sweep()
    if saved:
        report["compared_with"] = msgspec.structs.asdict(saved)
    report["over_budget"] = over_budget(report, max_p99_us, max_missed_percent)

    from hil.reports.figures import save_png
    from hil.reports.timing_plots import timing_figure

    path, file = create_new(out, f"{loaded.name}-profile", ".json")
    report |= {"file": str(path), "plot": str(path.with_suffix(".png"))}
    with file:
        file.write(msgspec.json.format(msgspec.json.encode(report)))
    runs = {
        "the loop": (loop.monitors, loaded.period_s),
        "empty ring": (floor.monitors, loaded.period_s),
    }
    save_png(timing_figure(runs, f"{loaded.name} at {loop.rate_hz:g} Hz"), Path(report["plot"]))
    if as_json:
        terminal.print_json(report)
    else:
        print_profile(report)
    for text in report["warnings"] + report["over_budget"]:
        terminal.warn(text)
    raise typer.Exit(int(bool(report["over_budget"])))


COMMANDS = (profile,)
