"""The terms of a collocation law, as means over what the filter does not know."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from controller.expansion import MAX_DEGREE, Expansion, scales_of, sigma_points
from controller.flight.step import ControllerBlock
from plant_sim.arrays import Floats, Integers
from plant_sim.compiler.blocks import Block, floats, integers
from plant_sim.compiler.kernels import kernel
from plant_sim.compiler.vectors import all_finite, clip

if TYPE_CHECKING:
    from plant_sim.model.model import Model


class Weighing(Block):
    is_log: Integers = integers("parameters")
    ends: Floats = floats("parameters", 2)
    slopes: Floats = floats("parameters")
    nodes: Floats = floats("points", "parameters")
    weights: Floats = floats("points")
    factors: Floats = floats("parameters", "degrees")  # each one's polynomials, at one point


def weighing_of(model: Model, expansion: Expansion) -> tuple[Weighing, Integers, Floats]:
    (is_log, ends), (nodes, weights) = scales_of(model), sigma_points(len(model.parameters))
    block = Weighing(
        sizes=model.sizes | {"degrees": MAX_DEGREE + 1, "points": len(weights)},
        is_log=is_log,
        ends=ends,
        slopes=np.array(expansion.slopes),
        nodes=nodes,
        weights=weights,
    )
    return block, np.array(expansion.degrees, np.int64), np.zeros(len(expansion.degrees))


@kernel
def weight_at(m: ControllerBlock, w: Weighing, node: int) -> float:
    """Fill in w.factors at one point of the posterior, and return how much that point counts."""
    is_usable, exponent = m.adapts and all_finite(m.germs) and all_finite(m.germ_root), 0.0
    for i in range(len(m.germs)):
        germ = m.germs[i]
        for j in range(i + 1):
            germ += m.germ_root[i * len(m.germs) + j] * w.nodes[node, j]
        value = m.prior_means[i] + m.prior_stds[i] * clip(germ if is_usable else 0.0, m.bulk[i])
        value = math.log(abs(value)) if w.is_log[i] else value
        place = 2 * (value - w.ends[i, 0]) / (w.ends[i, 1] - w.ends[i, 0]) - 1
        below, here, exponent = place, 1.0, exponent - w.slopes[i] * place
        for k in range(w.factors.shape[1]):
            w.factors[i, k] = here
            below, here = here, 2 * place * here - below
    return float(w.weights[node] * math.exp(exponent))


@kernel
def weigh(
    m: ControllerBlock,
    w: Weighing,
    degrees: Integers,
    terms: Floats,
    expanded: Floats,
    gains: Floats,
) -> None:
    """gains[input] = Σ terms[k] × expanded[input and k]: the one law for this tick."""
    total = 0.0
    for node in range(len(w.weights)):
        weight = weight_at(m, w, node)
        total += weight
        for k in range(len(terms)):
            term = weight
            for i in range(len(m.germs)):
                term *= w.factors[i, degrees[k, i]]
            terms[k] = term + (terms[k] if node else 0.0)
    for j in range(gains.shape[0]):
        for t in range(gains.shape[1]):
            gains[j, t] = 0.0
        for k in range(len(terms)):
            share = terms[k] / total
            for t in range(gains.shape[1]):
                gains[j, t] += share * expanded[j * len(terms) + k, t]
