"""A flight's summary in words, for the terminal and the page."""

from math import isfinite

from hil.reports.live import event_line
from hil.reports.terminal import cell, describe
from hil.scenario.scenario import Scenario
from hil.telemetry.summary import Summary

_MAX_EVENT_LINES = 8


def describe_law(scenario: Scenario) -> str:
    settings, run = scenario.settings.controller, scenario.settings.run
    timing = f"{run.rate_hz:g} Hz, {run.delay_ticks} tick(s) of delay"
    if not scenario.order:
        return f"hands off; {timing}"
    chaos = f", chaos order {settings.chaos_order}" * bool(scenario.model.parameters)
    return f"order {scenario.order}{chaos}, {settings.design}; {timing}"


def flight_facts(scenario: Scenario, summary: Summary) -> dict[str, str]:
    model, plant, settings = scenario.model, scenario.plant().memory, scenario.settings
    names = model.states + model.inputs
    trim = dict(zip(names, [*plant.trim_states, *plant.trim_inputs], strict=True))
    limits = zip(model.states, plant.tolerance.tolist(), strict=True)
    judged = describe(model, {name: limit for name, limit in limits if isfinite(limit)})
    if settings.plant.source != "builtin" and not (settings.run.tolerance or model.file.tolerance):
        judged = "the default for the simulator's own start"
    latency = ", ".join(f"{key} {cell(value)}" for key, value in summary.latency_us.items())
    missed = f"{summary.missed:,} of {summary.ticks:,} ticks"
    lines = [
        event_line(e["time_s"], e["text"])
        for e in summary.events
        if e["kind"] not in ("warning", "waiting", "failed")
    ]
    if len(lines) > _MAX_EVENT_LINES:
        counts = ", ".join(f"{count} × {kind}" for kind, count in summary.event_counts.items())
        lines[_MAX_EVENT_LINES - 1 :] = [f"and more, in all {counts}"]
    return {
        "law": describe_law(scenario),
        "cost": cell(summary.cost),
        "height lost": "" if summary.height_lost_m is None else f"{summary.height_lost_m:.0f} m",
        "final": describe(model, summary.final),
        "trim": describe(model, trim),
        "tolerance": f"{judged} (RMS from trim, over the last second)",
        "estimate": describe(model, summary.estimate),
        "missed": missed
        + f", at most {summary.longest_miss_streak} in a row" * bool(summary.missed),
        "latency": f"{latency.replace('p999', 'p99.9')} µs",
        "skipped": f"{summary.skipped_readings:,} reading(s)" * bool(summary.skipped_readings),
        "dropped": ", ".join(f"{count} {reason}" for reason, count in summary.dropped.items()),
        "events": "\n".join(lines),
        "record lost": f"{summary.record_lost:,} message(s)" * bool(summary.record_lost),
    }
