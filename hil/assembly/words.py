"""What people are told of a scenario, before and after its flight."""

from hil.reports.verdict import flight_facts
from hil.scenario.scenario import Scenario
from hil.studies.cautions import cautions
from hil.telemetry.summary import Summary


def cautions_of(scenario: Scenario) -> list[str]:
    run = scenario.settings.run
    found = cautions(scenario.model, scenario.law, scenario.plant(), run.rate_hz, run.delay_ticks)
    return [*found, *scenario.warnings]


def describe_law(scenario: Scenario) -> str:
    settings, run = scenario.settings.controller, scenario.settings.run
    timing = f"{run.rate_hz:g} Hz, {run.delay_ticks} tick(s) of delay"
    if not scenario.order:
        return f"hands off; {timing}"
    chaos = f", chaos order {settings.chaos_order}" * bool(scenario.model.parameters)
    return f"order {scenario.order}{chaos}, {settings.design}; {timing}"


def facts_of(scenario: Scenario, summary: Summary) -> dict[str, str]:
    is_external, plant = scenario.settings.plant.source != "builtin", scenario.plant().memory
    return flight_facts(summary, scenario.model, describe_law(scenario), plant, is_external)


def reference_of(scenario: Scenario) -> dict[str, float]:
    """The trim, and the true parameters where they are known."""
    model, plant = scenario.model, scenario.settings.plant
    values = model.parameter_values(plant.parameters)
    true = dict(zip(model.parameters, values, strict=True)) if plant.source == "builtin" else {}
    return true | model.named_trim(values)
