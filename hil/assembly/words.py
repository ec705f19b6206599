"""What people are told of a scenario, before and after its flight."""

from hil.reports.curves import Curves
from hil.reports.verdict import flight_facts
from hil.scenario.scenario import Scenario
from hil.telemetry.summary import Summary
from hil.telemetry.tally import Tally
from plant_sim.model.comparison import Comparison


def describe_law(scenario: Scenario) -> str:
    settings, run = scenario.settings.controller, scenario.settings.run
    timing = f"{run.rate_hz:g} Hz, {run.delay_ticks} tick(s) of delay"
    if not scenario.order:
        return f"hands off; {timing}"
    chaos = f", chaos order {settings.chaos_order}" * bool(scenario.model.parameters)
    if expansion := scenario.law.expansion:
        chaos = f", collocation with {len(expansion.degrees)} terms"
    ahead = f", looking {settings.horizon_s:g} s ahead" * scenario.looks_ahead
    return f"order {scenario.order}{chaos}, {settings.design}{ahead}; {timing}"


def facts_of(scenario: Scenario, summary: Summary) -> dict[str, str]:
    known = describe_law(scenario), reference_of(scenario), comparisons_of(scenario)
    return flight_facts(summary, scenario.model, *known)


def comparisons_of(scenario: Scenario) -> list[Comparison]:
    checks = scenario.plant().checks
    return checks.comparisons if checks else []


def curves_of(scenario: Scenario, name: str, tally: Tally, summary: Summary) -> Curves:
    models = scenario.model, scenario.truth if scenario.settings.plant.source == "builtin" else None
    checks = scenario.plant().checks, [*(summary.checks or ()), *(summary.limits or ())]
    ahead = (
        scenario.settings.controller.limits,
        scenario.settings.run.delay_ticks * scenario.period_s,
    )
    return Curves(name, *models, scenario.law, tally, reference_of(scenario), *checks, *ahead)


def reference_of(scenario: Scenario) -> dict[str, float]:
    """The trim, and the true parameters where they are known."""
    model, plant = scenario.truth, scenario.settings.plant
    given = plant.parameters if plant.source == "builtin" else scenario.known(plant.parameters)
    values = model.parameter_values(given)
    true = dict(zip(model.parameters, values, strict=True)) if plant.source == "builtin" else {}
    return true | model.named_trim(values)
