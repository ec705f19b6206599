"""Evidence that a law works: the paper's criterion, the value's decrease, and its reach."""

from typing import NamedTuple

import numpy as np

from controller.exact import ExactLoop
from controller.law import Law
from controller.problem import actuated_inputs
from plant_sim.arrays import Floats
from plant_sim.chaos import ChaosBasis
from plant_sim.model import Model
from plant_sim.trim import jacobian

_SCAN_POINTS = 41
_BISECTIONS = 12


class Stability(NamedTuple):
    criterion: Floats  # the paper's L
    value: Floats  # the series V


def stability(
    model: Model, law: Law, modes: Floats, germs: Floats, deflections: Floats
) -> Stability:
    """L and V along a flight, from rows of the states' modes[time, state, mode].

    L = X'QX - 2 X'PH, where V = X'PX + ..., and H is what the Galerkin system of the full model
    adds to its linear part. L > 0 is enough for stability, and is not needed for it.
    """
    basis = ChaosBasis(model.parameters, law.chaos_order)
    actuated, n = actuated_inputs(model), len(model.states)
    bulk = np.reshape([each.bulk for each in model.parameters.values()], (-1, 2))
    followed = model.trim(basis.values(np.clip(np.nan_to_num(germs), *bulk.T)))
    X = np.zeros((len(modes), n + len(actuated), basis.size))
    X[:, :n, : modes.shape[-1]] = modes[..., : basis.size]
    X[:, :n, 0] -= followed.states
    X[:, n:, 0] = (deflections - followed.inputs)[:, actuated]

    nodes, weights = basis.quadrature(4 * basis.order + 8 if basis.order else 0)
    at_nodes, parameters = basis(nodes), basis.values(nodes)
    trim, selection = model.trim(parameters), np.eye(len(model.inputs))[actuated]

    def rates(z: Floats) -> Floats:
        return model.rates(
            trim.states + z[..., :n], trim.inputs + z[..., n:] @ selection, parameters
        )

    slopes = jacobian(rates, np.zeros((len(nodes), X.shape[1])))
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


def largest_start(
    loop: ExactLoop, start: Floats, germs: Floats, state: int, limit: float, duration_s: float
) -> float | None:
    """How far from trim, towards `limit`, one state can start with all nearer starts recovering.

    None means that the flight does not recover even with that state at trim.
    """
    # Near the limit a flight lingers, so allow it longer than the scenario does.
    slowest = max(-loop.law.poles.real.max(), 1e-9)
    duration_s = max(min(5 * duration_s, 40 / slowest), 2.0, loop.plant.period_s)
    times = loop.times(duration_s, 1 + max(50, min(2000, round(20 * duration_s))))

    def recovers(value: float) -> bool:
        moved = start.copy()
        moved[state] = value
        return loop.fly(moved[None], germs[None], times).outcomes[0] == "recovered"

    trim = loop.model.trim(loop.model.means + loop.model.stds * germs).states[state]
    good = None
    for bad in np.linspace(trim, limit, _SCAN_POINTS).tolist():
        if not recovers(bad):
            break
        good = bad
    else:
        return limit
    for _ in range(_BISECTIONS if good is not None else 0):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if recovers(middle) else (good, middle)
    return good
