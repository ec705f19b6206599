"""The arguments and options that commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from hil.scenario.scenario import Scenario

RUNS = Path("runs")

ScenarioName = Annotated[
    str, typer.Argument(metavar="[SCENARIO]", help="A built-in scenario's name, or a TOML file.")
]
RecordPath = Annotated[Path, typer.Argument(metavar="RECORD", help="An .mcap file from `hil run`.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting by its dotted key."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
OutDirectory = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where files go.")]
Lockstep = Annotated[
    bool, typer.Option("--lockstep", help="Wait for each command, and run as fast as possible.")
]
NoPlot = Annotated[bool, typer.Option("--no-plot", help="Skip the PNG, which takes a second.")]


def read_scenario(name: str, overrides: list[str] | None) -> Scenario:
    from hil.scenario.loading import load_scenario, parse_overrides

    return load_scenario(name, parse_overrides(overrides))
