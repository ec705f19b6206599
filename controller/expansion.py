"""A law as a function of the parameters, from designs that each take them for known.

Its coefficients are sums of products of Chebyshev polynomials, one for each parameter. Each runs
over that parameter's bulk: in its logarithm if it keeps its sign and varies by more than a factor
of 2, since a gain then tends to go as a power of it.

While the filter is unsure, the law is a mean over its posterior. Each value counts in inverse
proportion to its least cost, which makes the expected regret least: a plant that needs little
effort has the most to lose from a command that was meant for another.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from plant_sim.arrays import Floats

if TYPE_CHECKING:
    from plant_sim.model.model import Model

MAX_DEGREE = 16


@dataclass(frozen=True)
class Expansion:
    degrees: list[list[int]]  # [term, parameter]
    error: float  # of the coefficients, as a share: the RMS at designs that were left out of a fit
    designs: int
    slopes: list[float]  # of the logarithm of the least cost, along each parameter's place

    def terms(self, model: Model, germs: Floats, spread: float = 0.0) -> Floats:
        """Each one at germs[..., i], or its mean over independent germs with this deviation."""
        nodes, weights = sigma_points(germs.shape[-1])
        places = places_of(model, germs[..., None, :] + spread * nodes)
        weights = weights * np.exp(-places @ self.slopes)
        terms = factors_at(places, self.degrees).prod(axis=-1)
        return np.einsum("...q,...qk->...k", weights / weights.sum(axis=-1, keepdims=True), terms)  # type: ignore[no-any-return]


def sigma_points(count: int) -> tuple[Floats, Floats]:
    """A rule for a standard normal vector, with no weight below 0."""
    square = max(count, 3)
    axes = np.sqrt(square) * np.eye(count)
    return np.vstack([np.zeros(count), axes, -axes]), np.r_[
        1 - count / square, [0.5 / square] * 2 * count
    ]


def factors_at(places: Floats, degrees: list[list[int]]) -> Floats:
    """[..., term, parameter]."""
    polynomials = np.cos(np.arccos(places)[..., None] * np.arange(MAX_DEGREE + 1))
    return polynomials[..., np.arange(places.shape[-1]), np.array(degrees)]


def scales_of(model: Model) -> tuple[Floats, Floats]:
    """Whether each parameter goes by its logarithm, and the ends of its bulk on that scale."""
    ends = model.means[:, None] + model.stds[:, None] * model.bulk
    is_log = (ends.prod(axis=1) > 0) & (np.abs(ends).max(axis=1) > 2 * np.abs(ends).min(axis=1))
    return is_log, np.where(is_log[:, None], np.log(np.abs(ends) + ~is_log[:, None]), ends)


def places_of(model: Model, germs: Floats) -> Floats:
    """From -1 to 1."""
    is_log, ends = scales_of(model)
    values = model.means + model.stds * np.clip(germs, *model.bulk.T)
    values = np.where(is_log, np.log(np.abs(values) + ~is_log), values)
    return np.clip(2 * (values - ends[:, 0]) / (ends[:, 1] - ends[:, 0]) - 1, -1, 1)  # type: ignore[no-any-return]


def germs_at(model: Model, places: Floats) -> Floats:
    is_log, ends = scales_of(model)
    values = ends[:, 0] + (places + 1) / 2 * (ends[:, 1] - ends[:, 0])
    values = np.where(is_log, np.sign(model.means) * np.exp(values * is_log), values)
    return (values - model.means) / model.stds  # type: ignore[no-any-return]
