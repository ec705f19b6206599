"""Evidence that a law works: the paper's criterion, and the value's decrease."""

from typing import NamedTuple

import numpy as np

from controller.law import Law
from plant_sim.arrays import Floats
from plant_sim.chaos.basis import ChaosBasis
from plant_sim.model.model import Model
from plant_sim.model.slopes import linearise


class Stability(NamedTuple):
    criterion: Floats  # the paper's L
    value: Floats  # the series V


def stability(
    model: Model,
    law: Law,
    modes: Floats,
    germs: Floats,
    deflections: Floats,
    setpoints: Floats | None = None,
) -> Stability:
    """L and V along a flight, from rows of the states' modes[time, state, mode].

    L = X'QX - 2 X'PH, where V = X'PX + ..., and H is what the Galerkin system of the full model
    adds to its linear part. L > 0 is enough for stability, and is not needed for it.
    Both are NaN while a set point ramps.
    """
    if setpoints is not None and setpoints.size:
        found = np.full((2, len(modes)), np.nan)
        held, which, counts = np.unique(setpoints, axis=0, return_inverse=True, return_counts=True)
        for k in np.flatnonzero(counts > len(modes) / 100):
            rows = which.ravel() == k
            belief = modes[rows], germs[rows], deflections[rows]
            found[:, rows] = stability(model.at(held[k]), law.at(held[k]), *belief)
        return Stability(*found)
    basis = ChaosBasis(model.parameters, law.galerkin_order)
    actuated, n = model.actuated, len(model.states)
    followed = model.trim(basis.values(np.clip(np.nan_to_num(germs), *model.bulk.T)))
    X = np.zeros((len(modes), n + len(actuated), basis.size))
    X[:, :n, : modes.shape[-1]] = modes[..., : basis.size]
    X[:, :n, 0] = model.near(X[:, :n, 0], followed.states) - followed.states
    X[:, n:, 0] = (deflections - followed.inputs)[:, actuated]

    nodes, weights = basis.quadrature(4 * basis.order + 8 if basis.order else 0)
    at_nodes, parameters = basis(nodes), basis.values(nodes)
    trim, selection = model.trim(parameters), np.eye(len(model.inputs))[actuated]

    def rates(z: Floats) -> Floats:
        inputs = trim.inputs + z[..., n:] @ selection
        return model.rates(trim.states + z[..., :n], inputs, parameters)

    slopes = linearise(model.dynamics, *trim, parameters).slopes
    slopes = slopes[..., [*range(n), *(n + j for j in actuated)]]
    P = law.value.to_degree(2).gradient().linear / 2
    Q, R = np.array(law.Q), np.reshape(law.R, (len(model.inputs),) * 2)
    criterion, value = np.empty((2, len(X)))
    batch = max(1, 1_000_000 // max(law.value.space.size, len(nodes) * n))
    with np.errstate(all="ignore"):
        for first in range(0, len(X), batch):
            rows = slice(first, first + batch)
            x, H = X[rows], np.zeros_like(X[rows])
            z = np.einsum("tik,qk->tqi", x, at_nodes)
            nonlinear = rates(z) - np.einsum("qij,tqj->tqi", slopes, z)
            H[:, :n] = np.einsum("q,qk,tqi->tik", weights, at_nodes, nonlinear)
            flat = x.reshape(len(x), -1)
            criterion[rows] = (
                np.einsum("tik,ij,tjk->t", x[:, :n], Q, x[:, :n])
                + np.einsum("tik,ij,tjk->t", x[:, n:], R[np.ix_(actuated, actuated)], x[:, n:])
                - 2 * np.sum(flat @ P * H.reshape(len(x), -1), axis=1)
            )
            value[rows] = law.value(flat)
    return Stability(criterion, value)
