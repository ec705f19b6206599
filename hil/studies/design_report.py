"""What `hil design` says about a law."""

from typing import Any

import numpy as np

from controller.analysis.exact import ExactLoop
from controller.analysis.linear import LinearLoop, mean_gain
from controller.analysis.margins import margins
from controller.analysis.reach import largest_start
from controller.analysis.stability import stability
from plant_sim.algebra.series import Series
from plant_sim.errors import require_known

_TRAJECTORY_POINTS = 601
_SEARCH_FACTOR = 10  # how far past the start to look, along a state that has no stated range


def design_report(
    loop: ExactLoop, linear: LinearLoop, duration_s: float, along: str | None, warnings: list[str]
) -> dict[str, Any]:
    """The law, and how it flies the plant's start with the exact state and no noise."""
    model, law, plant = loop.model, loop.law, loop.plant
    require_known("--along", "state", [along] if along else [], model.states)
    if not law.order:
        warnings.append("order 0 is hands off: there is no law, and the poles are the open loop's")
    elif not linear.closed:
        warnings.append("no margins: with its filter and delay, the loop is unstable or too large")
    over = [*model.states, *(model.inputs[j] for j in model.actuated)]
    report: dict[str, Any] = {
        "trim": model.named_trim(),
        "setpoints": dict(zip(model.setpoints, model.setpoint_values.tolist(), strict=True)),
        "design": law.design,
        "order": law.order,
        "chaos_order": law.chaos_order,
        "variables": law.variables,
        "poles": [[pole.real, pole.imag] for pole in law.poles.tolist()],
        "value": _terms(law.value),
        "law": {name: _terms(row) for name, row in zip(law.outputs, law.feedback, strict=True)},
        "gain": {
            name: dict(zip(over, row, strict=True))
            for name, row in zip(model.inputs, mean_gain(model, law).tolist(), strict=True)
        },
        "margins": {name: each._asdict() for name, each in margins(linear).items()},
        "warnings": warnings,
    }

    trim = plant.memory.trim_states
    start = model.near(plant.memory.state, trim)
    germs = (plant.memory.parameters[: len(model.means)] - model.means) / model.stds
    times = loop.times(duration_s, _TRAJECTORY_POINTS)
    flown = loop.fly(start[None], germs[None], times)
    modes, all_germs = flown.states[:, 0, :, None], np.tile(germs, (len(times), 1))
    criterion, value = stability(model, law, modes, all_germs, flown.deflections[:, 0])
    rise = float(np.diff(value[np.isfinite(value)]).max(initial=0))
    report["trajectory"] = {
        "outcome": flown.outcomes[0],
        "is_sampled": loop.is_held,
        "cost": float(flown.cost[-1, 0]),
        "time": times.tolist(),
        "criterion": criterion.tolist(),
        "value": value.tolist(),
        "criterion_min": float(np.nanmin(criterion)),
        "value_largest_rise": rise,
        "value_decreases": bool(flown.outcomes[0] != "diverged" and rise <= 1e-6 * abs(value[0])),
    }

    distances = np.abs(start - trim) if (start != trim).any() else linear.sizes**2 * np.diag(law.Q)
    state = model.states.index(along) if along else int(distances.argmax())
    offset = start[state] - trim[state]
    limit = model.range[state, int(offset >= 0)]
    if not np.isfinite(limit):
        limit = trim[state] + _SEARCH_FACTOR * (offset or linear.sizes[state])
    report["largest_start"] = {
        "state": model.states[state],
        "value": largest_start(loop, start, germs, state, float(limit), duration_s),
        "searched_to": float(limit),
    }
    return report


def _terms(series: Series) -> list[dict[str, Any]]:
    kept = np.flatnonzero(series.coefficients)
    pairs = zip(series.space.powers[kept].tolist(), series.coefficients[kept].tolist(), strict=True)
    return [{"powers": powers, "coefficient": coefficient} for powers, coefficient in pairs]
