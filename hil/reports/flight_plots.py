"""Plots of one flight, or of several overlaid."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.analysis.stability import stability
from controller.law import Law
from hil.reports.figures import COLOURS, GREY, MAX_PANELS, label, literal, nth_colour, panels
from hil.telemetry.tally import Tally
from plant_sim.arrays import Floats
from plant_sim.model.model import Model

_UNMARKED = ("holding", "resumed", "warning", "waiting")


@dataclass
class Curves:
    """A flight's thinned messages as arrays, by quantity."""

    name: str
    model: Model
    law: Law
    tally: Tally
    reference: dict[str, float]  # the trim, and the true parameters where they are known

    def __post_init__(self) -> None:
        model, tally = self.model, self.tally
        truths, estimates = tally.truths.all(), tally.estimates.all()
        commands = tally.commands.all()
        n, m, germs = len(model.states), len(model.inputs), len(model.parameters)
        self.time_s = np.array([truth.time_s for truth in truths])
        self.estimate_time_s = np.array([estimate.time_s for estimate in estimates])
        self.command_time_s = np.array([command.time_s for command in commands])
        true = np.reshape([t.state + t.inputs for t in truths], (len(truths), n + m))
        self.true: dict[str, Floats] = dict(zip(model.states + model.inputs, true.T, strict=True))
        self.altitude_m = np.array([truth.altitude_m for truth in truths], dtype=float)
        count = len(estimates[0].modes) // n if estimates else 1
        self.modes = np.reshape([each.modes for each in estimates], (len(estimates), n, count))
        self.germs = np.reshape([each.germs for each in estimates], (len(estimates), germs))
        self.deflections = np.reshape([each.deflection for each in estimates], (len(estimates), m))
        means = np.hstack([model.means + model.stds * self.germs, self.modes[:, :, 0]])
        stds = np.reshape([each.stds for each in estimates], means.shape)
        names = [*model.parameters, *model.states]
        self.estimated = {name: (means[:, i], stds[:, i]) for i, name in enumerate(names)}
        inputs = np.reshape([command.inputs for command in commands], (len(commands), m))
        samples = tally.samples.all()
        readings = np.reshape([s.measurement for s in samples], (-1, len(model.measurements)))
        self.sample_time_s = np.array([sample.time_s for sample in samples])
        self.readings = dict(zip(model.measurements, readings.T, strict=True))
        # A sensor that reads a state is drawn with it, and any other has a panel of its own.
        self.sensor_of = {name: name for name in model.measurements}
        for state, j in zip(model.states, model.sensor_of, strict=True):
            if j is not None:
                self.sensor_of[state] = self.sensor_of.pop(model.measurements[j])
        self.commanded: dict[str, Floats] = dict(zip(model.inputs, inputs.T, strict=True))


def recovery_figure(flights: Sequence[Curves], title: str = "") -> Figure:
    """States with their readings and bands, commands, parameter estimates, and any altitude."""
    models = {
        name: m
        for flight in flights
        for m in [flight.model]
        for name in (*m.states[: MAX_PANELS - 4], *m.inputs, *m.parameters, *flight.sensor_of)
    }
    names = list(models)[:MAX_PANELS]
    has_altitude = any(np.isfinite(flight.altitude_m).any() for flight in flights)
    with panels(len(names) + 1, title) as (figure, axes), np.errstate(all="ignore"):
        for index, flight in enumerate(flights):
            colour = nth_colour(index)
            for name, panel in zip(names, axes, strict=False):
                _draw(panel, flight, name, colour, alone=len(flights) == 1)
                _mark_events(panel, flight)
                panel.set(ylabel=label(models[name], name))
            cost = [truth.cost for truth in flight.tally.truths.all()]
            axes[-1].plot(flight.time_s, flight.altitude_m if has_altitude else cost, color=colour)
        axes[-1].set(ylabel="altitude (m)" if has_altitude else "cost so far")
        for panel in axes[-2:]:
            panel.set(xlabel="time (s)")
    return figure


def _draw(panel: Axes, flight: Curves, name: str, colour: str, alone: bool) -> None:
    scale = flight.model.display(name)[0]
    if name in flight.sensor_of and (alone or name not in flight.true):
        readings = flight.sample_time_s, scale * flight.readings[flight.sensor_of[name]]
        dots: dict[str, Any] = {"markersize": 1.5, "alpha": 0.5, "zorder": 1.5, "rasterized": True}
        panel.plot(*readings, ".", color=GREY if alone else colour, label="reading" * alone, **dots)
    second = COLOURS[1] if alone else colour
    if name in flight.estimated:
        mean, std = (scale * values for values in flight.estimated[name])
        band = flight.estimate_time_s, mean - 2 * std, mean + 2 * std
        text = "estimate ± 2σ" * alone
        panel.fill_between(*band, color=second, alpha=0.25, linewidth=0, label=text)
        if name not in flight.true:
            panel.plot(flight.estimate_time_s, mean, color=second)
    if name in flight.commanded:
        commanded = scale * flight.commanded[name]
        style: dict[str, Any] = {"color": COLOURS[2], "label": "command"}
        style = style if alone else {"color": colour, "alpha": 0.4}
        panel.plot(flight.command_time_s, commanded, linewidth=0.9, zorder=1.9, **style)
    if name in flight.true:
        text = "flown" if alone else literal(flight.name)
        panel.plot(flight.time_s, scale * flight.true[name], color=colour, label=text)
    if name in flight.reference:
        level = scale * flight.reference[name]
        panel.axhline(level, color=GREY, linestyle="--", linewidth=0.9, label="trim, or true value")


def _mark_events(panel: Axes, flight: Curves) -> None:
    begun: dict[str, float] = {}
    spans = []
    for event in flight.tally.events:
        verb, _, fault = event.text.partition(": ")
        if event.time_s is None or event.kind in _UNMARKED:
            continue
        if event.kind != "fault":
            panel.axvline(event.time_s, color=COLOURS[3], linewidth=0.8, zorder=1, label="event")
        elif verb.endswith("begins"):
            begun[fault] = event.time_s
        else:
            spans.append((begun.pop(fault, 0.0), event.time_s))
    for span in [*spans, *((start_s, flight.time_s[-1]) for start_s in begun.values())]:
        panel.axvspan(*span, color=COLOURS[4], alpha=0.15, linewidth=0, label="injected fault")


def errors_figure(flights: Sequence[Curves]) -> Figure | None:
    """None if no flight has an estimate."""
    flights = [flight for flight in flights if len(flight.modes) and len(flight.time_s)]
    if not (names := list(dict.fromkeys(x for f in flights for x in f.model.states))[:MAX_PANELS]):
        return None
    with panels(len(names), columns=3, height=2.8) as (figure, axes):
        for index, flight in enumerate(flights):
            time_s, ours, theirs = np.intersect1d(
                flight.estimate_time_s, flight.time_s, return_indices=True
            )
            for name, panel in zip(names, axes, strict=True):
                if name not in flight.model.states or not len(time_s):
                    continue
                scale, colour = flight.model.display(name)[0], nth_colour(index)
                mean, std = (scale * values[ours] for values in flight.estimated[name])
                errors = mean - scale * flight.true[name][theirs]
                panel.fill_between(time_s, -2 * std, 2 * std, color=colour, alpha=0.2, label="± 2σ")
                panel.plot(time_s, errors, color=colour, linewidth=0.7, label=literal(flight.name))
                _mark_events(panel, flight)
                panel.set(xlabel="time (s)", ylabel=f"error in {label(flight.model, name)}")
    return figure


def modes_figure(flights: Sequence[Curves]) -> Figure | None:
    """None if no flight has a mode above the mean."""
    flights = [flight for flight in flights if flight.modes.shape[2] > 1]
    if not flights:
        return None
    names = list(dict.fromkeys(name for f in flights for name in f.model.states))[:MAX_PANELS]
    with panels(len(names), columns=3, height=2.8) as (figure, axes):
        by_state = zip(names, axes, strict=True)
        for (index, flight), (name, panel) in product(enumerate(flights), by_state):
            model, modes = flight.model, min(flight.modes.shape[2], len(COLOURS))
            for k in range(1, modes) if name in model.states else ():
                strengths = model.display(name)[0] * flight.modes[:, model.states.index(name), k]
                text, shade = (f"mode {k}", k - 1) if len(flights) == 1 else (flight.name, index)
                time_s = flight.estimate_time_s
                panel.plot(time_s, strengths, color=nth_colour(shade), label=literal(text))
                panel.set(xlabel="time (s)", ylabel=label(model, name))
    return figure


def stability_figure(flights: Sequence[Curves]) -> Figure | None:
    """None if no flight had a law."""
    if not any(flight.law.order and len(flight.modes) for flight in flights):
        return None
    with panels(2, height=2.8) as (figure, axes):
        for index, flight in enumerate(flights):
            if flight.law.order and len(flight.modes):
                belief = flight.modes, flight.germs, flight.deflections
                checks = stability(flight.model, flight.law, *belief)
                style: dict[str, Any] = {"color": nth_colour(index), "label": literal(flight.name)}
                for panel, values in zip(axes, checks, strict=True):
                    panel.plot(flight.estimate_time_s, values, **style)
        names = "the paper's criterion L", "series value function V"
        for panel, name in zip(axes, names, strict=True):
            panel.axhline(0, color=GREY, linewidth=0.8)
            panel.set(xlabel="time (s)", ylabel=name)
    return figure
