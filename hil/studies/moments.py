"""What `hil propagate` reports."""

from typing import Any

import numpy as np

from controller.analysis.propagation import Moments
from plant_sim.arrays import Floats
from plant_sim.model.model import Model

_DISAGREEMENT = 0.1


def moments_report(model: Model, moments: Moments) -> dict[str, Any]:
    def by_state(values: Floats) -> dict[str, Any]:
        return dict(zip(model.states, values.T.tolist(), strict=True))

    def error(ours: Floats, sampled: Floats, floor: Floats) -> dict[str, Any]:
        size = np.maximum(np.abs(sampled).max(axis=0), np.abs(ours).max(axis=0))
        return by_state(np.abs(ours - sampled).max(axis=0) / np.where(size > floor, size, np.inf))

    warnings = []
    if moments.samples == 1:
        remedy = "give the model a parameter, or a start a distribution"
        warnings.append(f"nothing is uncertain: {remedy}")
    if moments.diverged:
        share = f"{moments.diverged:,} of {moments.samples:,} samples"
        warnings.append(f"{share} blew up, and Monte Carlo's moments leave them out")
    if (lost := moments.time_s[np.isnan(moments.mean).any(axis=1)]).size:
        warnings.append(f"the Galerkin system blew up before {lost[0]:.3g} s")
    if moments.inexact:
        warnings.append(
            f"do not trust this result: {moments.inexact:,} flight(s) moved too fast for the "
            "finest step; lower max_step_s in the model"
        )
    spread = np.sqrt(np.nan_to_num(moments.variance).max(axis=0))
    rounding = 1e-6 * np.nan_to_num(np.abs(moments.mean)).max(axis=0)
    errors = {
        "mean": error(moments.mean, moments.sampled_mean, spread / 10),
        "variance": error(moments.variance, moments.sampled_variance, rounding**2),
    }
    if (worst := max(max(each.values()) for each in errors.values())) > _DISAGREEMENT:
        warnings.append(
            f"the expansion and Monte Carlo differ by {worst:.0%}, so one has not converged; raise "
            "controller.chaos_order, and then propagate.samples"
        )
    return {
        "time": moments.time_s.tolist(),
        "mean": by_state(moments.mean),
        "variance": by_state(moments.variance),
        "monte_carlo": {
            "mean": by_state(moments.sampled_mean),
            "variance": by_state(moments.sampled_variance),
            "samples": moments.samples,
            "diverged": moments.diverged,
        },
        "error": errors,
        "warnings": warnings,
    }
