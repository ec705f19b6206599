"""The first things that a control engineer asks of a flight."""

from typing import Any

import numpy as np

from hil.telemetry.tally import Tally
from plant_sim.arrays import Floats
from plant_sim.model.model import Model


def response(model: Model, tally: Tally, trim: Floats, tolerance: Floats) -> dict[str, Any]:
    """It has settled once every judged state stays within its tolerance."""
    truths = tally.truths.all()
    errors = np.array([truth.state for truth in truths]) - trim
    outside = np.flatnonzero(~(np.abs(errors) <= tolerance).all(axis=1))
    settled = outside[-1] + 1 if len(outside) else 0
    lows, highs = np.array(tally.lowest), np.array(tally.highest)
    n = len(trim)
    beyond = np.where(errors[0] > 0, trim - lows[:n], highs[:n] - trim)
    is_started = np.abs(errors[0]) > 0.05 * np.maximum(trim - lows[:n], highs[:n] - trim)
    peaks = np.where(-lows[n:] > highs[n:], lows[n:], highs[n:])
    return {
        "settling_time_s": truths[settled].time_s if settled < len(truths) else None,
        "overshoot": {
            name: max(0.0, float(beyond[i] / abs(errors[0, i])))
            for i, name in enumerate(model.states)
            if is_started[i]
        },
        "peak_input": dict(zip(model.inputs, peaks.tolist(), strict=True)),
    }
