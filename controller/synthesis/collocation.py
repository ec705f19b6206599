"""A law from designs that each take the parameters for known. Its size does not multiply by theirs.

The series is solved at scattered points. Terms are then added to a least-squares fit of its
coefficients, the most useful first, for as long as they predict the points that are left out.
Points are doubled until that error is small.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from controller.expansion import MAX_DEGREE, factors_at, germs_at
from controller.objective import Objective
from controller.synthesis.hjb import Solution
from controller.synthesis.problem import known_problems
from controller.synthesis.solving import solve_problem
from plant_sim.algebra.monomials import count_terms, monomials
from plant_sim.arrays import Floats
from plant_sim.errors import InputError, located
from plant_sim.model.model import Model

_ENOUGH = 0.01  # an error in the gains costs about its square
_MAX_DESIGNS = 256
_MAX_STATED_TERMS = 500
_BY_DEGREE = 0.3  # each degree of the law counts this much less in the fit
_COEFFICIENTS_AT_ONCE = 200_000


class Fit(NamedTuple):
    at_means: Solution
    gains: dict[tuple[int, ...], Floats]  # [input, monomial], by each term's degrees
    error: float
    designs: int
    slopes: Floats


def collocate(
    model: Model,
    objective: Objective,
    order: int,
    degree: int | None,
    rate_hz: float,
    sampled: bool,
) -> Fit:
    """With a `degree` it has all the terms up to that one."""
    count = len(model.parameters)
    if degree is not None and (
        degree > MAX_DEGREE or count_terms(count, degree) > _MAX_STATED_TERMS
    ):
        raise InputError(
            f"chaos_order: {degree} has too many terms; leave it out, to have them chosen"
        )

    def solve_at(germs: Floats) -> list[Solution]:
        variables = len(model.states) + len(model.actuated) + len(model.inputs)
        batches = -(-len(germs) * count_terms(variables, order + 1) // _COEFFICIENTS_AT_ONCE)
        found = []
        for rows in np.array_split(germs, min(batches, len(germs))):
            with np.errstate(all="ignore"):
                dynamics, cost = known_problems(model, rows, objective, order, 1 / rate_hz, sampled)
            for k, values in enumerate(model.means + model.stds * rows):
                where = ", ".join(
                    map(
                        "{} = {}".format,
                        model.parameters,
                        map(model.describe, model.parameters, values),
                    )
                )
                with located(f"with {where}"):
                    found.append(solve_problem(model, dynamics[:, k], cost[k], rate_hz, sampled))
        return found

    at_means, sobol = solve_at(np.zeros((1, count)))[0], qmc.Sobol(count, rng=0)
    stated = None if degree is None else monomials(count, degree).powers.astype(int).tolist()
    solutions, places = list[Solution](), np.zeros((0, count))
    # Chebyshev's density, and the corners while they are few, keep the fit even out to the edges.
    new = np.array(list(product((-1.0, 1.0), repeat=count))) if count <= 6 else places
    more = 2 ** int(np.ceil(np.log2(max(8 * count, 2 * len(stated or ())))))
    while True:
        new = np.vstack([new, np.cos(np.pi * sobol.random(more))])
        solutions += solve_at(germs_at(model, new))
        places, new, more = np.vstack([places, new]), new[:0], sobol.num_generated
        laws = np.array([each.law.coefficients for each in solutions])
        targets, weights = _scaled(laws, at_means, objective)
        degrees, error = _choose_terms(places, targets, weights, stated)
        if error <= _ENOUGH or more >= _MAX_DESIGNS or stated:
            break
    terms = factors_at(places, degrees).prod(axis=-1) * weights[:, None]
    fitted = np.linalg.lstsq(terms, np.reshape(laws, (len(laws), -1)) * weights[:, None])[0]
    gains = fitted.reshape(-1, *laws[0].shape)
    costs = np.array([each.value.to_degree(2).gradient().linear.diagonal() for each in solutions])
    costs = np.log(costs[:, (costs > 0).all(axis=0)]).sum(axis=1) / max(
        1, (costs > 0).all(axis=0).sum()
    )
    slopes = np.linalg.lstsq(np.c_[places, np.ones(len(places))], costs)[0][:-1]
    return Fit(
        at_means, dict(zip(map(tuple, degrees), gains, strict=True)), error, len(laws), slopes
    )


def _scaled(laws: Floats, at_means: Solution, objective: Objective) -> tuple[Floats, Floats]:
    """The coefficients in units of cost, and a weight for each design, to make errors relative."""
    space, values = at_means.law.space, np.abs(at_means.value.gradient().linear.diagonal())
    sizes = np.where(values > 0, values, np.inf) ** -0.5
    targets = np.linalg.cholesky(objective.R).T @ laws * space.at(sizes / sizes.max(initial=0))
    linear = np.linalg.norm(targets[..., space.of_degree(1)], axis=(1, 2))
    weights = 1 / np.maximum(linear, 0.1 * linear.mean() + 1e-300)
    targets *= weights[:, None, None]
    for degree in range(1, space.degree + 1):
        part = targets[..., space.of_degree(degree)]
        size = np.sqrt((part**2).sum() / len(laws))
        # A degree that is only rounding is not worth a term.
        is_real = (
            np.abs(laws[..., space.of_degree(degree)]).max() > 1e-9 * np.abs(laws).max()
            or degree == 1
        )
        part *= _BY_DEGREE ** (degree - 1) / size if size and is_real else 0
    return targets.reshape(len(laws), -1), weights


def _choose_terms(
    places: Floats, targets: Floats, weights: Floats, stated: list[list[int]] | None
) -> tuple[list[list[int]], float]:
    """Orthogonal matching pursuit. The error is the RMS of leaving each design out in turn."""
    count, basis = places.shape[1], np.zeros((len(places), 0))
    columns = basis  # what each candidate adds to the chosen
    left = targets @ np.linalg.svd(targets, full_matrices=False)[2].T  # the same, and narrower
    chosen, candidates, errors = list[list[int]](), [[0] * count], []
    for turn in range(len(stated) if stated else len(places) // 2):
        candidates = [stated[turn]] if stated else candidates
        if new := candidates[columns.shape[1] :]:
            fresh = factors_at(places, new).prod(axis=-1) * weights[:, None]
            for _ in range(2):
                fresh -= basis @ (basis.T @ fresh)
            columns = np.c_[columns, fresh]
        columns /= np.linalg.norm(columns, axis=0) + 1e-300
        best = int(np.linalg.norm(columns.T @ left, axis=1).argmax())
        basis, left = (
            np.c_[basis, columns[:, best]],
            left - np.outer(columns[:, best], columns[:, best] @ left),
        )
        chosen.append(candidates.pop(best))
        columns = np.delete(columns, best, axis=1)
        columns -= np.outer(basis[:, -1], basis[:, -1] @ columns)
        leverage = np.minimum((basis**2).sum(axis=1), 1 - 1e-9)
        errors.append(float(np.sqrt(np.mean((left**2).sum(axis=1) / (1 - leverage) ** 2))))
        # Two degrees on, since an even function has no use for the next.
        steps = np.vstack([np.eye(count, dtype=int), 2 * np.eye(count, dtype=int)])
        near = (chosen[-1] + steps).tolist()
        candidates += [k for k in near if k not in candidates + chosen and max(k) <= MAX_DEGREE]
        if not stated and (errors[-1] <= _ENOUGH / 3 or not candidates):
            break
    kept = len(chosen) if stated else int(np.argmin(errors)) + 1
    return chosen[:kept], errors[kept - 1]
