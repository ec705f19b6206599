"""Means and variances over time from the Galerkin system, beside Monte Carlo on the full model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.analysis.exact import ExactLoop
from controller.flight.controller import Controller
from controller.law import Law
from controller.synthesis.design import design
from plant_sim.arrays import Floats
from plant_sim.chaos.basis import ChaosBasis
from plant_sim.chaos.distributions import Distribution
from plant_sim.errors import whole
from plant_sim.model.model import Model
from plant_sim.plant.ensemble import Uncertainty
from plant_sim.plant.plant import Plant

_NEVER_DIVERGED_BELOW = 1e100  # growth is an answer here, not a failure
_BATCH = 128


@dataclass(frozen=True)
class Moments:
    """Arrays of [time, state]. The sampled ones leave out any sample that blew up."""

    time_s: Floats
    mean: Floats
    variance: Floats
    sampled_mean: Floats
    sampled_variance: Floats
    samples: int
    diverged: int
    inexact: int = 0  # flights whose steps could not be made fine enough, Galerkin's included


def propagate(
    model: Model,
    law: Law | None = None,
    *,
    initial: Mapping[str, Any] | None = None,
    duration_s: float = 15.0,
    chaos_order: int = 1,
    samples: int = 1024,
    points: int = 301,
    seed: int = 0,
    delay_ticks: int = 1,
    controller: Controller | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Moments:
    """Propagate the uncertain parameters, and any start that is given as a distribution.

    With no law the inputs stay at trim. With one, each outcome flies it on its own exact state.
    """
    from scipy.special import ndtr
    from scipy.stats import qmc

    samples, points = whole("samples", samples, 2, 10**6), whole("points", points, 2, 10**4)
    law = law or design(model, order=0, chaos_order=0)
    plant = Plant(model, rate_hz=law.rate_hz, duration_s=duration_s)
    controller = controller or Controller(model, law, delay_ticks=delay_ticks)
    loop = ExactLoop(model, law, plant, controller, delay_ticks)
    uncertainty = Uncertainty(model, initial or {})
    times = loop.times(duration_s, points)

    def fly(germs: Floats, galerkin: tuple[Floats, Floats] | None = None) -> Floats:
        parameter_germs, starts = germs[:, : len(model.parameters)], uncertainty.starts(germs)
        flown = loop.fly(starts, parameter_germs, times, galerkin, _NEVER_DIVERGED_BELOW)
        inexact.append(min(flown.inexact, 1) if galerkin else flown.inexact)
        return flown.states

    # A heavy tail's own polynomials converge to the wrong answer, and the normal germ's do not.
    inexact: list[int] = []
    given, normal = uncertainty.distributions, Distribution({"distribution": "norm"})
    basis = ChaosBasis({k: normal if v.is_heavy else v for k, v in given.items()}, chaos_order)
    nodes, weights = basis.quadrature(4 * basis.order + 8 if basis.order else 0)
    quantiles = uncertainty.germs(ndtr(nodes))
    is_heavy = [each.is_heavy for each in given.values()]
    at_nodes = fly(np.where(is_heavy, quantiles, nodes), (basis(nodes), weights))
    modes = np.einsum("q,qk,tqi->kti", weights, basis(nodes), at_nodes - at_nodes[:, :1])
    mean = modes[0] + at_nodes[:, 0]

    # A scrambled Sobol sequence: far less sampling error than independent draws, at no cost.
    count = len(uncertainty.distributions)
    uniforms = np.zeros((1, 0))
    if count:
        uniforms = qmc.Sobol(count, rng=seed).random_base2(int(np.ceil(np.log2(samples))))[:samples]
    centre, survivors = None, 0
    total, squares = np.zeros((2, *mean.shape))
    for first in range(0, len(uniforms), _BATCH):
        states = fly(uncertainty.germs(uniforms[first : first + _BATCH]))
        states = states[:, np.isfinite(states[-1]).all(axis=-1)]
        if states.size:
            centre = states[:, 0] if centre is None else centre  # so that nothing large cancels
            total += (states - centre[:, None]).sum(axis=1)
            squares += ((states - centre[:, None]) ** 2).sum(axis=1)
            survivors += states.shape[1]
        on_progress(min(first + _BATCH, len(uniforms)), len(uniforms))
    shift = total / (survivors or np.nan)
    return Moments(
        time_s=times,
        mean=mean,
        variance=(modes[1:] ** 2).sum(axis=0) + 0 * mean,
        sampled_mean=shift if centre is None else centre + shift,
        sampled_variance=np.maximum(squares / (survivors or np.nan) - shift**2, 0),
        samples=len(uniforms),
        diverged=len(uniforms) - survivors,
        inexact=sum(inexact),
    )
