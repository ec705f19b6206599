"""The first things that a control engineer asks of a flight."""

from typing import Any

import numpy as np

from hil.telemetry.tally import Tally
from plant_sim.arrays import Floats
from plant_sim.model.model import Model


def response(model: Model, tally: Tally, trim: Floats, tolerance: Floats) -> dict[str, Any]:
    """It has settled once every judged state stays within its tolerance.

    Where set points or parameters change, this is the response to the last change.
    """
    truths, n = tally.truths.all(), len(model.states)
    lows, highs, from_s = np.array(tally.lowest), np.array(tally.highest), 0.0
    if courses := [truth.course for truth in truths if truth.course]:
        is_moving = np.diff([each.values for each in courses], axis=0).any(axis=1)
        trim = np.array(courses[-1].trim[:n])
        if len(starts := np.flatnonzero(is_moving & ~np.r_[False, is_moving][:-1])):
            truths = truths[starts[-1] + 1 :]
            from_s, states = truths[0].time_s, np.array([truth.state for truth in truths])
            lows[:n], highs[:n] = states.min(axis=0), states.max(axis=0)
    errors = np.array([truth.state for truth in truths]) - trim
    outside = np.flatnonzero(~(np.abs(errors) <= tolerance).all(axis=1))
    settled = outside[-1] + 1 if len(outside) else 0
    beyond = np.where(errors[0] > 0, trim - lows[:n], highs[:n] - trim)
    is_started = np.abs(errors[0]) > 0.05 * np.maximum(trim - lows[:n], highs[:n] - trim)
    if from_s:  # then only a state whose trim moved has made a step
        is_started &= np.abs(trim - courses[starts[-1]].trim[:n]) > np.abs(errors[0]) / 2
    peaks = np.where(-lows[n:] > highs[n:], lows[n:], highs[n:])
    return {
        "from_s": from_s,
        "settling_time_s": truths[settled].time_s - from_s if settled < len(truths) else None,
        "overshoot": {
            name: max(0.0, float(beyond[i] / abs(errors[0, i])))
            for i, name in enumerate(model.states)
            if is_started[i]
        },
        "peak_input": dict(zip(model.inputs, peaks.tolist(), strict=True)),
    }
