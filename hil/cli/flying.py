"""Commands that fly the live loop."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.options import (
    RUNS,
    AsJson,
    Lockstep,
    NoPlot,
    OutDirectory,
    Overrides,
    ScenarioName,
    read_scenario,
)
from hil.errors import RunError
from plant_sim.errors import InputError

if TYPE_CHECKING:
    from hil.ring.messages import Role
    from hil.scenario.scenario import Scenario


def run(
    scenario: ScenarioName = "paper",
    overrides: Overrides = None,
    lockstep: Lockstep = False,
    out: OutDirectory = RUNS,
    no_plot: NoPlot = False,
    as_json: AsJson = False,
) -> None:
    """Start the three processes, fly, record, and sum up.

    \b
    Example:
      hil run paper --set controller.order=3 --set plant.initial.alpha="25 deg"
    """
    _fly(
        read_scenario(scenario, overrides),
        ("plant", "estimator", "controller"),
        lockstep,
        out,
        no_plot,
        as_json,
    )


def plant(
    scenario: ScenarioName = "paper",
    overrides: Overrides = None,
    lockstep: Lockstep = False,
    out: OutDirectory = RUNS,
    no_plot: NoPlot = False,
    as_json: AsJson = False,
) -> None:
    """Run the plant alone, with its recorder. It waits for the other two.

    \b
    Example:
      hil estimator & hil controller & hil plant
    """
    _fly(read_scenario(scenario, overrides), ("plant",), lockstep, out, no_plot, as_json)


def estimator(scenario: ScenarioName = "paper", overrides: Overrides = None) -> None:
    """Run the estimator alone, until a flight ends.

    \b
    Example:
      hil estimator rig.toml
    """
    _serve(read_scenario(scenario, overrides), "estimator")


def controller(scenario: ScenarioName = "paper", overrides: Overrides = None) -> None:
    """Run the controller alone, until a flight ends.

    \b
    Example:
      hil controller rig.toml --set controller.law=law.json
    """
    _serve(read_scenario(scenario, overrides), "controller")


def keys(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="An empty directory.")],
) -> None:
    """Make the CURVE keys that processes on several hosts need.

    \b
    Example:
      hil keys /etc/gpc-hil/keys
    """
    from hil.ring.keys import create_keys

    create_keys(directory)
    print(f"Wrote three key pairs to {directory}. Name it as link.keys.")
    print("Give each host all the .key files, and only its own .key_secret.")


def _fly(
    scenario: Scenario,
    roles: tuple[Role, ...],
    lockstep: bool,
    out: Path,
    no_plot: bool,
    as_json: bool,
) -> None:
    from hil.reports import terminal
    from hil.reports.live import watching
    from hil.reports.verdict import flight_facts
    from hil.studies.cautions import cautions
    from hil.supervisor.flight import Flight

    with terminal.notes.status("designing the law"):
        flight = Flight(scenario, out, lockstep, roles)
    for warning in cautions(scenario):
        terminal.warn(warning)
    with watching(flight.session) as poll:
        summary = flight.fly(poll)
    if flight.session.tally.truths.newest and not no_plot:
        from hil.reports.figures import save_png
        from hil.reports.flight_plots import Curves, recovery_figure

        picture = Path(str(summary.record)).with_suffix(".png")
        curves = Curves(scenario.name, scenario, flight.session.tally)
        try:
            save_png(recovery_figure([curves], f"{scenario.name}: {summary.outcome}"), picture)
            summary.plot = str(picture)
        except (InputError, RunError) as error:  # a full disk must not cost the summary too
            terminal.warn(str(error))
    if as_json:
        terminal.print_json(summary)
    else:
        outcome = "interrupted" if summary.interrupted else summary.outcome
        colour = "green" if outcome == "recovered" else "red"
        terminal.results.print(f"{scenario.name}: {outcome}", style=f"bold {colour}")
        files = {"record": summary.record, "plot": summary.plot}
        terminal.print_facts(flight_facts(scenario, summary) | files)
    if summary.error:
        raise RunError(summary.error)
    raise typer.Exit(130 if summary.interrupted else int(summary.outcome != "recovered"))


def _serve(scenario: Scenario, role: Role) -> None:
    import pickle

    from hil.reports.terminal import notes
    from hil.ring.node import Node
    from hil.ring.systemd import Notifier
    from hil.supervisor.crew import Crew
    from hil.supervisor.jobs import identity_of, job_for
    from hil.supervisor.wiring import place, private_directory, wire_up

    job = pickle.dumps(job_for(role, scenario, lockstep=False))
    settings, notify, was_ready = scenario.settings, Notifier(), False
    with (
        scenario.keyed(),
        wire_up(settings.link, (role,)) as endpoints,
        place(settings.realtime, lockstep=False, is_whole=False) as placement,
        private_directory() as directory,
        Crew(directory) as crew,
    ):
        crew.keep_awake(placement)

        def on_flush(is_ready: bool) -> None:
            nonlocal was_ready
            notify(is_ready)
            if is_ready and not was_ready:
                was_ready = True
                notes.print(f"the {role} is ready, and listens on {endpoints.addresses[role]}")

        node = Node(role, identity_of(scenario), endpoints, placement, job)
        goodbye = node.serve(on_flush, lambda event: notes.print(f"{event.kind}: {event.text}"))
    if goodbye.error:
        raise (InputError if goodbye.is_bad_input else RunError)(goodbye.error)


COMMANDS = (run, plant, estimator, controller, keys)
