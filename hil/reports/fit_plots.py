"""The plot of an identified model against points that its fit never saw."""

import numpy as np
from matplotlib.figure import Figure

from hil.identify.fit import SPACE, Fit
from hil.reports.figures import COLOURS, GREY, panels


def fit_figure(fit: Fit) -> Figure:
    aircraft = fit.aircraft
    sweep = np.tile(aircraft.trim, (91, 1))
    sweep[:, 0] = np.linspace(fit.low[0], fit.high[0], len(sweep))
    alphas, held_out = np.degrees(sweep[:, 0]), np.degrees(fit.held_out[:, 0])
    true = np.degrees([aircraft.rates(point) for point in sweep])
    fitted = np.degrees(SPACE.at(sweep - aircraft.trim) @ fit.nominal.T)
    errors = np.degrees(fit.held_out_fit - fit.held_out_rates)
    title = f"{aircraft.name} at {aircraft.speed_m_s:.0f} m/s and {aircraft.altitude_m:.0f} m"
    with panels(4, title, height=3) as (figure, axes):
        for k, name in enumerate(("α' (deg/s)", "q' (deg/s²)")):
            curve, error = axes[k], axes[2 + k]
            curve.plot(alphas, true[:, k], color=GREY, linewidth=3, alpha=0.6, label="JSBSim")
            curve.plot(alphas, fitted[:, k], color=COLOURS[0], label="model")
            curve.set(ylabel=name, title="along α, with all else at trim")
            error.scatter(held_out, errors[:, k], s=6, color=COLOURS[1], label="held-out point")
            rms = np.degrees(fit.held_out_rms[k])
            error.set(xlabel="α (deg)", ylabel=f"error in {name}", title=f"held-out RMS {rms:.2g}")
    return figure
