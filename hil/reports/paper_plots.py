"""The paper's figures, drawn from our flights."""

import numpy as np
from matplotlib.figure import Figure

from hil.reports.figures import COLOURS, GREY, panels
from hil.studies.paper import ORDERS, Experiments
from plant_sim.model.model import Model


def lift_figure(model: Model) -> Figure:
    curve = model.program({"terms.CL_alpha": "CL_alpha"})
    degrees = np.linspace(0, 35, 141)
    std = model.stds[0]

    def lift(xi: np.ndarray | float) -> np.ndarray:
        return np.asarray(curve([np.radians(degrees)[:, None]], [], [xi])[0])

    with panels(1, "The lift curve and its uncertainty", height=4) as (figure, (panel,)):
        draws = lift(np.random.default_rng(0).normal(0, std, 1000))
        panel.plot(degrees, draws, color=GREY, alpha=0.04, linewidth=0.7)
        panel.plot([], [], color=GREY, alpha=0.5, label="1,000 draws of ξ")
        panel.plot(degrees, lift(0.0), color="black", label="ξ = 0")
        panel.plot(degrees, lift(std), "--", color=COLOURS[1], label="ξ = ±σ")
        panel.plot(degrees, lift(-std), "--", color=COLOURS[1])
        panel.set(xlabel="α (deg)", ylabel="lift coefficient", ylim=(-1, 2.5))
    return figure


def responses_figure(experiments: Experiments, start_deg: int) -> Figure:
    with panels(4, f"From α = {start_deg}°", height=3) as (figure, (alpha, xi, criterion, value)):
        for order, colour in zip((0, *ORDERS), ("#b8bcc4", *COLOURS), strict=False):
            flight = experiments.flights[start_deg, order]
            name, time = f"order {order}" if order else "hands off", flight.time_s
            alpha.plot(time, np.degrees(flight.states["alpha"]), color=colour, label=name)
            xi.plot(time, flight.estimates["xi"], color=colour)
            if order:
                criterion.plot(time, flight.criterion, color=colour, linewidth=0.8)
                value.plot(time, flight.value, color=colour)
        for panel in (xi, criterion):
            panel.axhline(0, color="black", linewidth=0.6)
        # L's dip at the start lasts milliseconds, which a linear axis would hide.
        criterion.set_xscale("symlog", linthresh=0.01, linscale=0.5)
        criterion.set_xlim(-0.002, time[-1])
        criterion.xaxis.set_major_formatter("{x:g}")
        alpha.set(ylabel="α (deg)")
        xi.set(ylabel="estimate of ξ (true value 0)")
        criterion.set(xlabel="time (s), logarithmic", ylabel="the paper's criterion L")
        value.set(xlabel="time (s)", ylabel="series value function V")
    return figure
