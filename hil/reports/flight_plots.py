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
        self.commanded: dict[str, Floats] = dict(zip(model.inputs, inputs.T, strict=True))


def recovery_figure(flights: Sequence[Curves], title: str = "") -> Figure:
    """States with the estimate's band, commands, parameter estimates, and any altitude."""
    models = {
        name: m
        for m in [flight.model for flight in flights]
        for name in (*m.states[: MAX_PANELS - 4], *m.inputs, *m.parameters)
    }
    names = list(models)[:MAX_PANELS]
    has_altitude = any(np.isfinite(flight.altitude_m).any() for flight in flights)
    with panels(len(names) + 1, title) as (figure, axes), np.errstate(all="ignore"):
        for index, flight in enumerate(flights):
            colour = nth_colour(index)
            for name, panel in zip(names, axes, strict=False):
                _draw(panel, flight, name, colour, alone=len(flights) == 1)
                panel.set(ylabel=label(models[name], name))
            cost = [truth.cost for truth in flight.tally.truths.all()]
            axes[-1].plot(flight.time_s, flight.altitude_m if has_altitude else cost, color=colour)
        axes[-1].set(ylabel="altitude (m)" if has_altitude else "cost so far")
        for panel in axes[-2:]:
            panel.set(xlabel="time (s)")
    return figure


def _draw(panel: Axes, flight: Curves, name: str, colour: str, alone: bool) -> None:
    if name not in flight.true and name not in flight.estimated:
        return
    scale = flight.model.display(name)[0]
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
