"""A flight's summary in words, for the terminal and the page."""

from math import isfinite

from hil.reports.terminal import cell, describe
from hil.telemetry.summary import Summary
from plant_sim.model.model import Model
from plant_sim.plant.step import PlantBlock

_MAX_EVENT_LINES = 8


def event_line(time_s: float | None, text: str) -> str:
    return text if time_s is None else f"at {time_s:.3f} s: {text}"


def flight_facts(
    summary: Summary, model: Model, law: str, plant: PlantBlock, is_external: bool
) -> dict[str, str]:
    """`plant` holds what the flight was judged by, and `law` is in words."""
    names = model.states + model.inputs
    trim = dict(zip(names, [*plant.trim_states, *plant.trim_inputs], strict=True))
    limits = zip(model.states, plant.tolerance.tolist(), strict=True)
    judged = describe(model, {name: limit for name, limit in limits if isfinite(limit)})
    if is_external and not plant.is_tolerance_stated:
        judged = "the default for the simulator's own start"
    latency = ", ".join(f"{key} {cell(value)}" for key, value in summary.latency_us.items())
    missed = f"{summary.missed:,} of {summary.ticks:,} ticks"
    missed += f", at most {summary.longest_miss_streak} in a row" * bool(summary.missed)
    news = [e for e in summary.events if e["kind"] not in ("warning", "waiting", "failed")]
    lines = [event_line(event["time_s"], event["text"]) for event in news]
    if len(lines) > _MAX_EVENT_LINES:
        counts = ", ".join(f"{count} × {kind}" for kind, count in summary.event_counts.items())
        lines[_MAX_EVENT_LINES - 1 :] = [f"and more, in all {counts}"]
    return {
        "law": law,
        "cost": cell(summary.cost),
        "height lost": "" if summary.height_lost_m is None else f"{summary.height_lost_m:.0f} m",
        "final": describe(model, summary.final),
        "trim": describe(model, trim),
        "tolerance": f"{judged} (RMS from trim, over the last second)",
        "estimate": describe(model, summary.estimate),
        "missed": missed,
        "latency": f"{latency.replace('p999', 'p99.9')} µs",
        "skipped": f"{summary.skipped_readings:,} reading(s)" * bool(summary.skipped_readings),
        "dropped": ", ".join(f"{count} {reason}" for reason, count in summary.dropped.items()),
        "events": "\n".join(lines),
        "record lost": f"{summary.record_lost:,} message(s)" * bool(summary.record_lost),
    }
