"""Gain, phase and delay margins at each input, with the other loops closed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from controller.analysis.linear import LinearLoop
from plant_sim.arrays import Floats

_ANGLES = np.geomspace(1e-7, np.pi, 1500)  # a tick


class Margins(NamedTuple):
    """One that does not exist is infinite."""

    gain_down: float  # the input's effect may be multiplied by anything between these two
    gain_up: float
    phase_deg: float
    crossover_rad_s: float  # where that is
    delay_s: float  # on top of the delay that there is


def margins(loop: LinearLoop) -> dict[str, Margins]:
    """Empty if the loop does not settle. The filter is told the command, and not its effect."""
    if not (loop.law.order and loop.closed):
        return {}
    return {name: _at_input(loop, j) for j, name in enumerate(loop.model.inputs)}


def _at_input(loop: LinearLoop, j: int) -> Margins:
    assert loop.closed
    A, B, C, _ = loop.closed
    poles = np.abs(np.angle(np.linalg.eigvals(A)))  # a sharp resonance must not slip between
    angles = np.unique(np.r_[_ANGLES, poles[poles > _ANGLES[0]]])

    def gain(angle: float) -> complex:
        response = C[j] @ np.linalg.solve(np.exp(1j * angle) * np.eye(len(A)) - A, B[:, j])
        return complex(-response / (1 + response))

    def roots(measure: Callable[[Any], Any]) -> Floats:
        # Towards an integrator's pole the gain is lost in rounding.
        signs = np.sign(measure(gains)) * (np.abs(gains) < 1e8)
        brackets = np.flatnonzero(signs[:-2] * signs[1:-1] < 0)
        return np.array([brentq(lambda a: measure(gain(a)), *angles[k : k + 2]) for k in brackets])

    with np.errstate(all="ignore"):
        gains = np.array([gain(angle) for angle in angles])
        real = np.array([gain(angle) for angle in (0.0, *roots(np.imag), np.pi)]).real
        factors = -1 / real[(real < 0) & (real > -1e9)]
        crossovers = roots(lambda value: np.abs(value) - 1)
    lags = np.angle(-np.array([gain(angle) for angle in crossovers], complex))
    nearest = np.abs(lags).argmin() if len(lags) else None
    return Margins(
        gain_down=float(factors[factors < 1].max(initial=0)),
        gain_up=float(factors[factors > 1].min(initial=np.inf)),
        phase_deg=np.inf if nearest is None else float(np.degrees(abs(lags[nearest]))),
        crossover_rad_s=np.nan if nearest is None else float(crossovers[nearest] / loop.period_s),
        delay_s=float((lags % (2 * np.pi) / crossovers).min(initial=np.inf) * loop.period_s),
    )
