"""Before the law is evaluated: the trim and the gains for this tick's set points and offsets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from controller.flight.step import ControllerBlock, follow_parameters
from controller.schedule import Grid, blend
from plant_sim.arrays import Floats
from plant_sim.compiler.binding import Call
from plant_sim.compiler.kernels import call, kernel
from plant_sim.compiler.vectors import all_finite, clip, copy, near
from plant_sim.errors import InputError, require_known
from plant_sim.model.following import TrimBlock
from plant_sim.model.trim import independent

if TYPE_CHECKING:
    from plant_sim.model.model import Model


@kernel
def aim(m: ControllerBlock, trim: TrimBlock, solve: Call) -> None:
    """The model's own trim. Offsets are learned beside the parameters, so they need those whole."""
    count = len(m.germs)
    for k in range(len(m.setpoints)):
        if np.isfinite(m.setpoints[k]):
            target, step = clip(m.setpoints[k], m.setpoint_range[k]), m.slew[k, 0]
            # Restarted in flight, it has all the ticks so far to catch up in.
            reach = m.slew[k, 1] * m.period * max(m.tick - m.answered, 1)
            is_round = np.isfinite(m.circle[k])
            led = near(m.led[k], target) if is_round else m.led[k]
            m.led[k] = min(max(target, led - reach), led + reach)
            aimed = min(max(target, m.led[k] - step), m.led[k] + step)
            is_beyond = is_round and aimed != clip(aimed, m.setpoint_range[k])
            m.parameters[count + k] = near(aimed, m.circle[k]) if is_beyond else aimed
    follow_parameters(m)
    copy(trim.values, m.parameters)
    for i in range(0 if len(m.offsets) else count):
        trim.values[i] = m.prior_means[i] + m.prior_stds[i] * m.trusted[i]
    call(solve)
    copy(m.trim, trim.point)
    m.has_trim = trim.is_found


@kernel
def aim_off(m: ControllerBlock, trim: TrimBlock, solve: Call) -> None:
    """From there, the rest that keeps the offset-free states where they are."""
    first, is_usable = len(m.parameters) - len(m.offsets), all_finite(m.offsets)
    for i in range(len(m.offsets)):
        m.parameters[first + i] = m.offsets[i] if is_usable else 0.0
    copy(trim.known, m.trim)
    for k in range(len(trim.values)):
        trim.values[k], trim.known_values[k] = m.parameters[k], m.parameters[k] * (k < first)
    call(solve)
    copy(m.trim, trim.point)
    m.has_trim &= trim.is_found


@kernel
def follow_schedule(m: ControllerBlock, grid: Grid, nodes: Floats, gains: Floats) -> None:
    has_moved = False
    for k in range(len(m.blended_for)):
        has_moved |= m.blended_for[k] != m.parameters[len(m.germs) + k]
        m.blended_for[k] = m.parameters[len(m.germs) + k]
    if has_moved:
        blend(m.blended_for, grid, nodes, gains)


def yielding(model: Model, offset_free: Sequence[str]) -> list[int]:
    """The entries of (x, u) that give way to offsets: the inputs, and as few states as will do."""
    require_known("offset_free", "state", offset_free, model.states)
    n, trim = len(model.states), model.file.trim
    inputs = list(range(n, n + len(model.inputs)))
    states = [i for i, name in enumerate(model.states) if name not in offset_free]
    states.sort(key=lambda i: (model.states[i] in trim.fixed) - (model.states[i] in trim.free))
    order = inputs + states
    chosen = [order[k] for k in independent(model.links.T[order], first=len(order))]
    if len(chosen) < n:
        raise InputError(
            f"offset_free: the inputs cannot hold {', '.join(offset_free)} against every error. "
            "Name at most one state for each input, and none that is another state's rate"
        )
    return sorted({*inputs, *chosen})
