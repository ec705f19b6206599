"""The verdict. `recovered` needs each judged state near trim, and sensors that vouch for that."""

from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from controller.analysis.linear import LinearLoop
from estimator.sight import unseen_states
from hil.verdict.evidence import SENSOR_NEWS, Evidence
from plant_sim.arrays import Floats
from plant_sim.model.model import Model
from plant_sim.plant.books import Books
from plant_sim.plant.verdict import Outcome, default_tolerance, inexact_states

_NOISE_ALLOWANCE = 4  # standard deviations
_FAR_OFF = 0.2  # of its own largest distance
_OVERCONFIDENT = 4.0  # a mean square innovation that chance does not give


class Verdict(NamedTuple):
    outcome: Outcome
    reasons: list[str]  # why it is not `recovered`
    tolerance: Floats


@dataclass
class Judge:
    loop: LinearLoop
    flown: Model  # it may have more states than the loop's model, after those
    duration_s: float
    stated: Floats | None  # the tolerance, infinite for a state that is not judged
    start: Floats  # the distance from trim at which a rig is said to start
    is_noisy: bool
    first_stds: Floats  # the filter's, of the states
    knows_truth: bool  # or else the books rest on readings and estimates
    _unseen: dict[bytes, Floats] = field(default_factory=dict)

    def verdict(self, books: Books, evidence: Evidence | None) -> Verdict:
        model, whole, books = self.loop.model, books, books.of_first(len(self.start))
        rms = np.array(books.rms)
        if books.lost_at:
            return Verdict("diverged", [self._divergence(whole)], self._tolerance(books, 0 * rms))
        stds = evidence.stds[len(model.parameters) :] if evidence else 0 * rms
        tolerance = self._tolerance(books, stds)
        limits = tolerance if self.stated is None else self.stated
        apart = model.describe_difference
        reasons = [
            f"{name} ends {apart(name, off)} from trim, and its tolerance is {apart(name, limit)}"
            for name, off, limit in zip(self.flown.states, whole.rms, limits, strict=False)
            if not off <= limit
        ]
        if not books.has_trim:
            reasons.append("the plant has no trim for its last set points and parameters")
        if not books.is_whole:
            reasons = ["the flight ended early"]
        elif evidence:
            reasons += self._doubts(rms, stds, tolerance, evidence)
        elif not self.knows_truth:
            reasons.append("the estimator has told nothing of its sensors, so nothing is known")
        return Verdict("not recovered" if reasons else "recovered", reasons, tolerance)

    def warnings(self, books: Books, evidence: Evidence | None, outcome: Outcome) -> list[str]:
        """What the outcome alone would hide."""
        model, found = self.loop.model, []
        if (is_inexact := inexact_states(books)).any():
            found.append(
                f"do not trust this result: {_listed(self.flown.states, is_inexact)} moved too "
                "fast for the finest step that a tick allows; lower max_step_s in the model"
            )
        books = books.of_first(len(self.start))
        if (is_absent := np.array(books.peak) < _FAR_OFF * self.start).any():
            found.append(
                f"{_listed(model.states, is_absent)} never came near the scenario's start: either "
                "the rig began elsewhere, or a sensor is dead"
            )
        is_far = (np.array(books.rms) > _FAR_OFF * np.array(books.peak)) & (outcome == "recovered")
        if (
            self.stated is not None
            and (is_far := is_far & np.isinf(self.stated[: len(is_far)])).any()
        ):
            is_far &= books.rms > default_tolerance(books, self._noise())
            found += [
                f"{name} is not judged, and ends far off: "
                f"{model.describe_difference(name, off)} from trim"
                for name, off, far in zip(model.states, books.rms, is_far, strict=True)
                if far
            ]
        return found + (self._strays(evidence) if evidence and not books.lost_at else [])

    def unseen(self, sensors: Floats) -> Floats:
        if (key := sensors.tobytes()) not in self._unseen:
            loop = self.loop
            self._unseen[key] = unseen_states(loop.model, sensors, loop.sizes, self.duration_s)
        return self._unseen[key]

    def _noise(self) -> Floats | float:
        return _NOISE_ALLOWANCE * self.loop.noise_rms if self.is_noisy else 0.0

    def _tolerance(self, books: Books, stds: Floats) -> Floats:
        if self.stated is not None:
            return self.stated[: len(stds)]
        # No more is asked than the filter resolves, or of a state that starts off, its sensor.
        is_started = np.array(books.start) > default_tolerance(books)
        loop = self.loop
        read = [0.0 if j is None else loop.sensor_std[j] for j in loop.model.sensor_of]
        resolution = _NOISE_ALLOWANCE * np.fmin(stds, np.where(is_started, read, np.inf))
        return np.maximum(default_tolerance(books, self._noise()), resolution)  # type: ignore[no-any-return]

    def _doubts(self, rms: Floats, stds: Floats, tolerance: Floats, found: Evidence) -> list[str]:
        model = self.loop.model
        waits = (np.ceil(model.pacing(self.loop.period_s)[0]) - 0.5) * self.loop.period_s
        is_recent = found.ages <= self.duration_s / 10 + waits
        is_live = is_recent & ~np.isin(found.health, ("stuck", "biased", "jumped"))
        # Away from trim the sensors may have seen more than their slopes at trim suggest.
        has_learned = is_live.all() & (stds < self.first_stds / 2)
        is_blind = self.unseen(is_live) & ~has_learned & np.isfinite(tolerance)
        if is_blind.any():
            sensors = zip(model.measurements, found.health, strict=True)
            causes = [
                SENSOR_NEWS[health].format(name)
                if health in ("stuck", "biased", "jumped")
                else f"the sensor {name} sent nothing usable or new in the last tenth of the flight"
                for name, health in compress(sensors, ~is_live)
            ]
            cause = "; ".join(causes) or "no sensor can see it"
            return [f"there is no evidence of where {_listed(model.states, is_blind)} is: {cause}"]
        # Readings that keep surprising the filter show it to be surer than it should be.
        surprise = found.ratios[is_live].max(initial=0)
        spread = 2 * stds * (np.sqrt(surprise) if surprise > _OVERCONFIDENT else 1)
        slopes = np.abs(model.reading_slopes[:, : len(stds)])
        for j in np.flatnonzero(is_live & (found.ratios > _OVERCONFIDENT) & slopes.any(axis=1)):
            i = (slopes[j] * self.loop.sizes).argmax()  # the state that it mainly reads
            misfit = np.sqrt(found.ratios[j]) * self.loop.sensor_std[j] / slopes[j, i]
            spread[i] = max(spread[i], misfit)
        return [
            f"{name} is known only to ± {model.describe_difference(name, width)}, which is too "
            f"little for its tolerance of {model.describe_difference(name, limit)}"
            for name, off, width, limit in zip(model.states, rms, spread, tolerance, strict=True)
            if off <= limit and not np.hypot(off, width) <= limit
        ]

    def _divergence(self, books: Books) -> str:
        assert books.lost_at
        model, (x, u, p) = self.flown, map(np.array, books.lost_at)
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(np.abs(x - model.trim().states) / books.bound, nan=0.0)
        name, value = model.states[shares.argmax()], x[shares.argmax()]
        if shares.max() < 0.99 and (place := model.dynamics.undefined_at(x, u, p)):
            values = zip(model.states, x, strict=True)
            where = ", ".join(f"{k} = {model.describe(k, v)}" for k, v in values)
            return f"{place} is not defined where the flight went: {where}"
        return f"{name} ran away, to {model.describe(name, value)}"

    def _strays(self, evidence: Evidence) -> list[str]:
        """A bounded estimate cannot leave its prior, so there the readings have to object too."""
        model, found = self.loop.model, []
        objects = (evidence.ratios > _OVERCONFIDENT).any() or "disagrees" in evidence.health
        rows = zip(model.parameters.items(), evidence.germs, evidence.stds, strict=False)
        for (name, prior), germ, std in rows:
            beyond = max(prior.bulk[0] - germ, germ - prior.bulk[1])
            is_pinned = beyond > -0.02 and np.isfinite(prior.support[int(germ > 0)])
            if beyond - 2 * std / prior.std > 1 or (is_pinned and objects):
                value = model.describe(name, prior.mean + prior.std * germ)
                where = "is pressed against the edge of" if is_pinned else "is far outside"
                estimate = f"the estimate of {name}, {value}, {where} its prior"
                found.append(f"the model is probably wrong: {estimate}")
        return found


def seldom_planned(share: float) -> list[str]:
    """A warning, if the plan flew only this share of the ticks."""
    remedy = "try a shorter controller.horizon_s or horizon_step_s"
    text = (
        f"the series law flew {1 - share:.0%} of the time, since the plan was no better; {remedy}"
    )
    return [text] * (share < 0.5)


def _listed(names: tuple[str, ...], chosen: Floats) -> str:
    return ", ".join(np.array(names)[chosen])
