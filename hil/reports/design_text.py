"""A design report as text."""

from typing import Any

import numpy as np

from controller.law import Law
from hil.reports.adaptation_text import adaptation_text, support_facts
from hil.reports.terminal import cell, describe, print_facts, print_table, print_title, results
from plant_sim.model.model import Model

_MAX_ROWS = 24
_MAX_COLUMNS = 6


def print_design(title: str, model: Model, law: Law, report: dict[str, Any]) -> None:
    flight, reach = report["trajectory"], report["largest_start"]
    poles = [
        f"{real:.4g}" + f" ± {imaginary:.4g}j" * (imaginary > 1e-9 * abs(real))
        for real, imaginary in report["poles"]
        if imaginary >= -1e-9 * abs(real)
    ]
    results.print(title, style="bold")
    knots = zip(model.setpoints, law.schedule.knots, strict=True) if law.schedule else ()
    designs = " × ".join(f"{len(each)} values of {name}" for name, each in knots if each[1:])
    facts = {"designed at": designs, "shown at": describe(model, report["setpoints"])}
    law = law.at(model.setpoint_values)
    print_facts(facts | {"trim": describe(model, report["trim"]), "poles (1/s)": ", ".join(poles)})
    if law.order:
        _print_plain_gain(model, report["gain"])
        _print_margins(report["margins"])
        _print_gains(model, law)
    if report["support"]:
        results.print()
        print_title("Over the parameters' prior, for small deviations on the exact state")
        effect = report["adaptation"] and adaptation_text(report["adaptation"])
        more = {"adaptation": effect, "plot": report.get("plot")}
        print_facts(support_facts(model, report["support"]) | more)

    if report["look_ahead"]:
        _print_look_ahead(report["look_ahead"])

    times, criterion = np.array(flight["time"]), np.array(flight["criterion"])
    negative = times[criterion < -1e-9 * np.nanmax(np.abs(criterion))]
    sign = "never negative" if flight["outcome"] != "diverged" else ""
    if len(negative):
        sign = f"negative at times, the last at {negative[-1]:.3g} s; lowest "
        sign += f"{flight['criterion_min']:.3g} (L > 0 is sufficient, not necessary)"
    trend = "falls all the way"
    if not flight["value_decreases"]:
        rise = flight["value_largest_rise"]
        trend = "does not fall all the way" + f" (it rises by up to {rise:.2g} a step)" * (rise > 0)
    limit = "none recovers, even with it at trim"
    if reach["value"] is not None:
        limit = model.describe(reach["state"], reach["value"])
        ends = reach["value"] == reach["searched_to"]
        limit += ", where the search ends" if ends else ", given up to five times the duration"
    ideal = "no noise" if flight["is_sampled"] else "no noise, sampling or delay"
    whose = "The series law alone, from" if report["look_ahead"] else "From"
    results.print(f"\n{whose} the scenario's start, on the exact state, with {ideal}", style="bold")
    facts = {"outcome": flight["outcome"], "cost": cell(flight["cost"])}
    if law.order:
        facts["criterion L"] = sign
        facts["value V"] = f"starts at {flight['value'][0]:.4g}, and {trend}"
    print_facts(facts | {"largest start": f"{reach['state']}: {limit}"})


def _print_look_ahead(found: dict[str, Any]) -> None:
    def spent(key: str) -> str:
        return "{p50:,.0f} µs, and {p99:,.0f} at p99".format(**found[key])

    results.print()
    print_title("The look-ahead, in a trial flight through the filter")
    grid = "{horizon_s:.4g} s, in {intervals} intervals of up to {longest_interval_s:.4g} s"
    alone = cell(found["cost_without"]) if found["cost_without"] < np.inf else "divergence"
    found_hz = found["highest_rate_hz"]
    facts = {
        "horizon": grid.format(**found),
        "back-off": f"{found['deviations']:.2f} standard deviations" * bool(found["deviations"]),
        "a tick": f"{spent('tick_us')}; the filter's, {spent('filter_us')}",
        "highest rate": f"about {float(f'{found_hz:.2g}'):,g} Hz, on this machine",
        "plan flies": f"{found['planned_share']:.0%} of the ticks",
        "cost": f"{cell(found['cost'])}, against {alone} for the series law alone",
    }
    print_facts(facts)


def _print_plain_gain(model: Model, gain: dict[str, dict[str, float]]) -> None:
    def unit(name: str) -> str:
        return model.display(name)[1] or f"unit of {name}"

    results.print()
    print_title("At the mean parameters, input = trim + Σ gain × (state − trim)")
    rows = [
        [name, state, f"{unit(name)} per {unit(state)}", value * scale / model.display(state)[0]]
        for name, row in gain.items()
        for scale in [model.display(name)[0]]
        for state, value in row.items()
    ]
    print_table(["input", "state", "in", "gain"], rows[: 2 * _MAX_ROWS], left=3)


def _print_margins(margins: dict[str, dict[str, float]]) -> None:
    if not margins:
        return
    results.print()
    print_title("Margins at each input, with the filter and the delay in the loop")
    with np.errstate(divide="ignore"):
        rows = [
            [name, "{:.3g} to {:+.3g}".format(*20 * np.log10([down, up])), *rest]
            for name, each in margins.items()
            for down, up, *rest in [each.values()]
        ]
    print_table(["input", "gain (dB)", "phase (deg)", "at (rad/s)", "more delay (s)"], rows)


def _print_gains(model: Model, law: Law) -> None:
    """The linear gains, then the largest of those that act on the means alone."""
    space, gains = law.feedback.space, law.feedback.coefficients[:_MAX_COLUMNS]
    outputs = model.inputs if law.expansion else law.outputs
    if law.expansion:
        gains = law.given(model, np.zeros(len(model.parameters)))[:_MAX_COLUMNS]
    is_higher = np.arange(space.variables) % (len(outputs) // len(model.inputs)) > 0
    sizes = np.abs(gains).max(axis=0) * ~space.powers[:, is_higher].any(axis=1)
    linear = np.arange(1, space.start[2])
    ranked = np.argsort(-sizes)
    ranked = ranked[(ranked >= space.start[2]) & (sizes[ranked] > 1e-12 * sizes.max())]
    shown = [*linear, *sorted(ranked[: max(0, _MAX_ROWS - len(linear))])]
    results.print()
    rows = [[space.spell(t, law.variables, " "), *gains[:, t].round(12).tolist()] for t in shown]
    print_table(["the series, in SI", *outputs[:_MAX_COLUMNS]], rows)
    if len(shown) < np.count_nonzero(gains.any(axis=0)) or len(outputs) > _MAX_COLUMNS:
        results.print(f"  the main ones of {space.size - 1:,} terms; --json gives all")
