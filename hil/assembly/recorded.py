"""A record's own scenario, to replay it and to show it."""

from collections.abc import Mapping, Sequence
from typing import Any

from hil.assembly.words import facts_of, reference_of
from hil.record.reader import Record
from hil.record.replay import OnCommand, Replay, replay
from hil.scenario.loading import build_scenario
from hil.scenario.scenario import Scenario
from hil.scenario.template import scenario_toml
from hil.tick.stages import controller_stage, estimator_stage


def recorded_scenario(record: Record, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """The scenario that was flown, with the very law, unless an override changes the design."""
    (table, text), overrides = record.sources(), overrides or {}
    in_flight = ("estimator", "controller.adapt", "controller.out_of_range", "run.tolerance")
    law = record.law() if all(key.startswith(in_flight) for key in overrides) else None
    name = record.metadata.get("scenario", record.path.stem)
    model_text = None if "model" in overrides else text
    return build_scenario(name, str(record.path), table, overrides, model_text=model_text, law=law)


def replay_with(scenario: Scenario, record: Record, on_command: OnCommand) -> Replay:
    return replay(
        record,
        lambda: estimator_stage(scenario.estimator(), scenario.period_s),
        lambda: controller_stage(scenario.controller()),
        on_command,
    )


def page_of(records: Sequence[Record]) -> str:
    from hil.reports.flight_plots import Curves  # matplotlib is slow to import
    from hil.reports.page import Exhibit, report_page

    def exhibit(record: Record) -> Exhibit:
        flown = recorded_scenario(record)
        curves = Curves(record.path.stem, flown.model, flown.law, record.tally, reference_of(flown))
        facts, settings = facts_of(flown, record.summary), scenario_toml(flown.table())
        return Exhibit(record, flown.name, curves, facts, flown.period_s, settings)

    return report_page([exhibit(record) for record in records])
