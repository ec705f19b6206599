"""The terms of a collocation law, as means over what the filter does not know."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from controller.expansion import MAX_DEGREE, NODES, WEIGHTS, Expansion, scales_of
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
    nodes: Floats = floats(3)
    weights: Floats = floats(3)
    factors: Floats = floats("parameters", "degrees")  # each polynomial's mean


def weighing_of(model: Model, expansion: Expansion) -> tuple[Weighing, Integers]:
    (is_log, ends), sizes = scales_of(model), model.sizes | {"degrees": MAX_DEGREE + 1}
    block = Weighing(
        sizes=sizes,
        is_log=is_log,
        ends=ends,
        slopes=np.array(expansion.slopes),
        nodes=NODES,
        weights=WEIGHTS,
    )
    return block, np.array(expansion.degrees, np.int64)


@kernel
def weigh(
    m: ControllerBlock, w: Weighing, degrees: Integers, expanded: Floats, gains: Floats
) -> None:
    """gains[input] = Σ term k × expanded[input and k]: the one law for this tick.

    The parameters' posteriors are taken to be independent.
    """
    is_usable = m.adapts and all_finite(m.germs) and all_finite(m.stds)
    for i in range(len(m.germs)):
        for k in range(w.factors.shape[1]):
            w.factors[i, k] = 0.0
        for node in range(len(w.nodes)):
            germ = m.germs[i] + w.nodes[node] * m.stds[i] / m.prior_stds[i] if is_usable else 0.0
            value = m.prior_means[i] + m.prior_stds[i] * clip(germ, m.bulk[i])
            value = math.log(abs(value)) if w.is_log[i] else value
            place = 2 * (value - w.ends[i, 0]) / (w.ends[i, 1] - w.ends[i, 0]) - 1
            weight = w.weights[node] * math.exp(-w.slopes[i] * place)
            below, here = place, 1.0
            for k in range(w.factors.shape[1]):
                w.factors[i, k] += weight * here
                below, here = here, 2 * place * here - below
    for k in range(len(degrees)):
        term = 1.0
        for i in range(len(m.germs)):
            term *= w.factors[i, degrees[k, i]] / w.factors[i, 0]
        for j in range(gains.shape[0]):
            for t in range(gains.shape[1]):
                gains[j, t] = term * expanded[j * len(degrees) + k, t] + (gains[j, t] if k else 0.0)
