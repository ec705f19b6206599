"""Plots of one flight, or of several overlaid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.reports.figures import COLOURS, GREY, MAX_PANELS, label, literal, one_legend, panels
from hil.scenario.scenario import Scenario
from hil.supervisor.tally import Tally
from plant_sim.arrays import Floats


@dataclass
class Curves:
    """A flight's thinned messages as arrays, by quantity."""

    name: str
    scenario: Scenario
    tally: Tally

    def __post_init__(self) -> None:
        model, tally = self.scenario.model, self.tally
        truths, estimates, commands = (
            tally.truths.all(),
            tally.estimates.all(),
            tally.commands.all(),
        )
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
        self.reference: dict[str, float] = {}
        values = model.parameter_values(self.scenario.settings.plant.parameters)
        if self.scenario.settings.plant.source == "builtin":
            self.reference |= dict(zip(model.parameters, values, strict=True))
        trim = np.concatenate(model.trim(values))
        self.reference |= dict(zip(model.states + model.inputs, trim, strict=True))


def recovery_figure(flights: Sequence[Curves], title: str = "") -> Figure:
    """States with the estimate's band, commands, parameter estimates, and any altitude."""
    models = {
        name: flight.scenario.model
        for flight in flights
        for model in [flight.scenario.model]
        for name in (*model.states[: MAX_PANELS - 4], *model.inputs, *model.parameters)
    }
    names = list(models)[:MAX_PANELS]
    has_altitude = any(np.isfinite(flight.altitude_m).any() for flight in flights)
    with panels(len(names) + 1) as (figure, axes), np.errstate(all="ignore"):
        for index, flight in enumerate(flights):
            colour = COLOURS[index % len(COLOURS)]
            for name, panel in zip(names, axes, strict=False):
                _draw(panel, flight, name, colour, alone=len(flights) == 1)
                panel.set(ylabel=label(models[name], name))
            cost = [truth.cost for truth in flight.tally.truths.all()]
            axes[-1].plot(flight.time_s, flight.altitude_m if has_altitude else cost, color=colour)
        axes[-1].set(ylabel="altitude (m)" if has_altitude else "cost so far")
        for panel in axes[-2:]:
            panel.set(xlabel="time (s)")
        figure.suptitle(literal(title))
        one_legend(figure)
    return figure


def _draw(panel: Axes, flight: Curves, name: str, colour: str, alone: bool) -> None:
    if name not in flight.true and name not in flight.estimated:
        return
    scale = flight.scenario.model.display(name)[0]
    second = COLOURS[1] if alone else colour
    if name in flight.estimated:
        mean, std = (scale * values for values in flight.estimated[name])
        band = flight.estimate_time_s, mean - 2 * std, mean + 2 * std
        panel.fill_between(
            *band, color=second, alpha=0.25, linewidth=0, label="estimate ± 2σ" * alone
        )
        if name not in flight.true:
            panel.plot(flight.estimate_time_s, mean, color=second)
    if name in flight.commanded:
        commanded = scale * flight.commanded[name]
        style = (
            {"color": COLOURS[2], "label": "command"} if alone else {"color": colour, "alpha": 0.4}
        )
        panel.plot(flight.command_time_s, commanded, linewidth=0.9, zorder=2.5, **style)  # type: ignore[arg-type]
    if name in flight.true:
        text = "flown" if alone else literal(flight.name)
        panel.plot(flight.time_s, scale * flight.true[name], color=colour, label=text)
    if name in flight.reference:
        level = scale * flight.reference[name]
        panel.axhline(level, color=GREY, linestyle="--", linewidth=0.9, label="trim, or true value")
