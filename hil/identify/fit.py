"""Fits α' and q' as short cubics in the deviations from trim, and sizes what the fit leaves out."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from hil.identify.aircraft import Aircraft
from plant_sim.algebra.monomials import monomials
from plant_sim.arrays import Floats
from plant_sim.errors import InputError
from plant_sim.files.units import DEGREE

SPACE = monomials(4, 3)
LOWEST_ALPHA = -5 * DEGREE
START_MARGIN = 5 * DEGREE  # the stall starts this far inside the fitted range

_SAMPLES, _HELD_OUT = 2048, 512
_THETA_SPAN, _RATE_SPAN = 30 * DEGREE, 30 * DEGREE
_NEAR_TRIM = 0.3  # half the samples lie in the box shrunk by this, where the flight ends
_WORTH_A_TERM = 0.01  # the share of the error that a term must remove
RECOVERY_S = 10.0


@dataclass
class Fit:
    aircraft: Aircraft
    low: Floats  # the sampled box of (α, θ, q, elevator)
    high: Floats
    nominal: Floats  # [α' or q', monomial]
    by_speed: Floats  # their change for each unit of fractional speed
    speed_spread: float  # the largest fractional change in a recovery
    residual_slopes: Floats  # the RMS residual, per radian of α from trim
    held_out: Floats  # points that the fit never saw
    held_out_rates: Floats

    @property
    def held_out_fit(self) -> Floats:
        return SPACE.at(self.held_out - self.aircraft.trim) @ self.nominal.T

    @property
    def held_out_rms(self) -> Floats:
        return np.sqrt(np.mean((self.held_out_fit - self.held_out_rates) ** 2, axis=0))  # type: ignore[no-any-return]


def fit_aircraft(aircraft: Aircraft, highest_alpha: float) -> Fit:
    trim = aircraft.trim
    if not trim[0] + 2 * START_MARGIN < highest_alpha <= 90 * DEGREE:
        lowest = (trim[0] + 2 * START_MARGIN) / DEGREE
        raise InputError(f'--max-alpha: it must be from "{lowest:.0f} deg" to "90 deg"')
    lowest_alpha = min(LOWEST_ALPHA, trim[0] + LOWEST_ALPHA)
    low = np.array([lowest_alpha, -_THETA_SPAN, -_RATE_SPAN, _stop(aircraft, -1)])
    high = np.array([highest_alpha, _THETA_SPAN, _RATE_SPAN, _stop(aircraft, 1)])
    points = qmc.scale(qmc.Sobol(4, rng=0).random(_SAMPLES), low, high)
    points[_SAMPLES // 2 :] = trim + _NEAR_TRIM * (points[_SAMPLES // 2 :] - trim)
    held_out = np.random.default_rng(1).uniform(low, high, (_HELD_OUT, 4))

    def sample(at: Floats, speed_change: float = 0.0) -> Floats:
        rates = np.array([aircraft.rates(point, speed_change) for point in at])
        if not np.isfinite(rates).all():
            name = aircraft.name
            raise InputError(f"JSBSim gives {name} rates that are not finite; lower --max-alpha")
        return rates

    changes = np.nan_to_num(aircraft.speed_changes(highest_alpha - START_MARGIN, RECOVERY_S))
    spread = float(np.clip(np.abs(changes).max(), 0.02, 0.25))
    terms, rates = SPACE.at(points - trim), sample(points)
    slopes = (sample(points, spread) - sample(points, -spread)) / (2 * spread)
    # With no constant term, the model's trim is the aircraft's, exactly.
    nominal = np.array([_short_fit(terms, column, first=1) for column in rates.T])
    # A slow aircraft may have no trim at all. It gets its speed back at the nominal one, so the
    # speed may reshape the curves, but not move that trim.
    by_speed = np.array([_short_fit(terms, column, first=0) for column in slopes.T])
    by_speed[:, 0] = 0
    residuals = rates - terms @ nominal.T
    return Fit(
        aircraft=aircraft,
        low=low,
        high=high,
        nominal=nominal,
        by_speed=by_speed,
        speed_spread=spread,
        residual_slopes=np.sqrt(np.mean(residuals**2, axis=0) / np.mean(terms[:, 1] ** 2)),
        held_out=held_out,
        held_out_rates=sample(held_out),
    )


def _stop(aircraft: Aircraft, direction: int) -> float:
    """The command past which the elevator moves no further."""

    def moment(command: float) -> float:
        return float(aircraft.rates(np.r_[aircraft.trim[:3], command])[1])

    full = moment(direction)
    if abs(full) < 1e-3:
        raise InputError(f"the elevator command has no effect on {aircraft.name}'s pitch")
    commands = direction * np.linspace(0, 1, 101)
    return float(next(c for c in commands if abs(moment(c) - full) < 1e-4 * abs(full)))


def _short_fit(terms: Floats, values: Floats, first: int) -> Floats:
    """Least squares, from which terms are dropped while that costs next to nothing."""

    def solve(kept: list[int]) -> tuple[float, Floats]:
        coefficients = np.zeros(terms.shape[1])
        coefficients[kept] = np.linalg.lstsq(terms[:, kept], values)[0]
        return float(np.std(terms @ coefficients - values)), coefficients

    kept = list(range(first, terms.shape[1]))
    error, coefficients = solve(kept)
    allowed = (1 + _WORTH_A_TERM) * error + 2e-3 * np.std(values)
    while optional := [t for t in kept if SPACE.degrees[t] > 1]:
        trials = {t: solve([k for k in kept if k != t]) for t in optional}
        cheapest = min(trials, key=lambda t: trials[t][0])
        if trials[cheapest][0] > allowed:
            break
        kept.remove(cheapest)
        coefficients = trials[cheapest][1]
    return coefficients
