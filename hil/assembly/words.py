"""What people are told of a scenario, before and after its flight."""

from hil.reports.verdict import flight_facts
from hil.scenario.scenario import Scenario
from hil.studies.cautions import cautions
from hil.telemetry.summary import Summary


def cautions_of(scenario: Scenario, outcome: str = "recovered") -> list[str]:
    """The design's warnings. After a flight that failed, it also asks whether the order did it."""
    found = [*cautions(scenario.judge), *scenario.model.warnings, *scenario.warnings]
    asked, has_failed = scenario.settings.controller.order, outcome in ("not recovered", "diverged")
    if scenario.order and scenario.order != asked:
        found.append(
            f"the series of order {asked} does not converge as far as this start, so the default "
            f"is lowered to order {scenario.order}"
        )
    elif has_failed and (lower := scenario.lower_order):
        found.append(
            f"the series of order {asked} does not converge as far as this start: on the exact "
            f"state, order {lower} flies far better. Set controller.order = {lower}"
        )
    return found


def describe_law(scenario: Scenario) -> str:
    settings, run = scenario.settings.controller, scenario.settings.run
    timing = f"{run.rate_hz:g} Hz, {run.delay_ticks} tick(s) of delay"
    if not scenario.order:
        return f"hands off; {timing}"
    chaos = f", chaos order {settings.chaos_order}" * bool(scenario.model.parameters)
    return f"order {scenario.order}{chaos}, {settings.design}; {timing}"


def facts_of(scenario: Scenario, summary: Summary) -> dict[str, str]:
    return flight_facts(summary, scenario.model, describe_law(scenario), reference_of(scenario))


def reference_of(scenario: Scenario) -> dict[str, float]:
    """The trim, and the true parameters where they are known."""
    model, plant = scenario.model, scenario.settings.plant
    values = model.parameter_values(plant.parameters)
    true = dict(zip(model.parameters, values, strict=True)) if plant.source == "builtin" else {}
    return true | model.named_trim(values)
