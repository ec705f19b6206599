"""A law's linear part, closed round the plant at points all over the parameters' support."""

from itertools import islice, product
from typing import Any

import numpy as np
from msgspec import Struct

from controller.law import Law
from controller.objective import Objective
from controller.synthesis.problem import known_problems
from plant_sim.arrays import Floats
from plant_sim.model.model import Model

DRAWS = 256
_MAX_CORNERS = 64
_MAX_SIZE = 40  # of a loop with its commands on their way. Beyond it, the delay is left out
_DOUBLINGS = 40
_AXIS_POINTS = 101


class Survey(Struct):
    """The first DRAWS points follow the prior, and the rest are the corners and ends of its bulk.

    A ratio is the cost over that of the law designed for that point alone, and infinite if the
    loop is unstable. It is the mean over the starts that cost that law alike.
    """

    germs: list[list[float]]
    known: list[float]  # the ratio, with the truth known
    unsure: list[float]  # with the estimate still at its prior
    trims: list[bool]  # whether the actuators can hold the trim
    beyond: list[tuple[str, str, bool, float]]  # an input, a parameter, whether above, and a value

    def passes(self, mean: float, worst: float) -> bool:
        return bool(np.mean(self.known[:DRAWS]) <= mean and max(self.known) <= worst)


def survey(model: Model, law: Law, objective: Objective, delay_ticks: int) -> Survey:
    from controller.synthesis.riccati import NotStabilised, solve_riccati  # scipy is slow to import

    germs, law, sampled = _points(model), law.at(model.setpoint_values), law.design == "sampled"
    with np.errstate(all="ignore"):
        dynamics, cost = known_problems(
            model, np.vstack([germs, 0 * germs[0]]), objective, 1, 1 / law.rate_hz, sampled
        )
    n, weights = len(dynamics), np.moveaxis(cost.to_degree(2).gradient().linear, 0, 1) / 2
    A, B = np.split(np.moveaxis(dynamics.linear, 0, 1), [n], axis=2)
    best = np.full((len(germs), B.shape[2], n), np.nan)
    for k in range(len(germs)):
        try:
            best[k] = solve_riccati(A[k], B[k], weights[k], sampled).K
        except NotStabilised:
            continue
    problem = A[:-1], B[:-1], weights[:-1], sampled
    delay = delay_ticks * (sampled and n + delay_ticks * B.shape[2] <= _MAX_SIZE)
    least = _costs(*problem, best, A[:-1], B[:-1], delay)
    known = _costs(*problem, law.linear_gain(model, germs), A[:-1], B[:-1], delay)
    unsure = _costs(*problem, law.linear_gain(model, 0 * germs, 1.0), A[-1:], B[-1:], delay)
    trims: Any = _holds(model, germs).all(axis=1).tolist()
    return Survey(
        germs.tolist(), _ratios(known, least), _ratios(unsure, least), trims, _beyond(model)
    )


def _points(model: Model) -> Floats:
    """A Latin hypercube, and then the corners, and each parameter's ends."""
    random, count = np.random.default_rng(0), len(model.parameters)
    shares = (np.arange(DRAWS) + 0.5) / DRAWS
    draws = [random.permutation(each.germ_at(shares)) for each in model.parameters.values()]
    sides = np.array(list(islice(product((0, 1), repeat=count), _MAX_CORNERS)))
    if 2**count > _MAX_CORNERS:
        sides = random.integers(2, size=(_MAX_CORNERS, count))
    edges = [model.bulk[range(count), sides], *(map(np.diag, model.bulk.T) if count > 1 else ())]
    return np.vstack([np.clip(np.transpose(draws), *model.bulk.T), *edges])


def _costs(
    A: Floats,
    B: Floats,
    weights: Floats,
    sampled: bool,
    K: Floats,
    A_law: Floats,
    B_law: Floats,
    delay: int,
) -> Floats:
    """P[point] in J = x'Px, or NaN. The law predicts across the delay with its own A and B."""
    n, m = B.shape[1:]
    x, queue = np.vsplit(np.eye(n + m * delay), [n])
    ahead = x
    for tick in range(delay):
        ahead = A_law @ ahead + B_law @ queue[tick * m : (tick + 1) * m]
    commands = np.concatenate([np.tile(queue, (len(A), 1, 1)), K @ ahead], axis=1)
    seen = np.concatenate([np.tile(x, (len(A), 1, 1)), commands[:, :m]], axis=1)
    step = np.concatenate([A @ x + B @ commands[:, :m], commands[:, m:]], axis=1)
    total, is_sound = seen.mT @ weights @ seen, np.isfinite(step).all(axis=(1, 2))
    poles = np.linalg.eigvals(step := np.where(is_sound[:, None, None], step, 0))
    is_stable = is_sound & ((np.abs(poles) < 1) if sampled else (poles.real < 0)).all(axis=1)
    step = np.where(is_stable[:, None, None], step, -0.5 * np.eye(len(x.T)))
    if not sampled:  # Cayley's transform gives the sampled loop of the same cost
        shift = np.exp(np.log(np.abs(np.linalg.eigvals(step))).mean(axis=1))[
            :, None, None
        ] * np.eye(n)
        inverse = np.linalg.inv(shift - step)
        step, total = (shift + step) @ inverse, 2 * shift @ inverse.mT @ total @ inverse
    for _ in range(_DOUBLINGS):
        total, step = total + step.mT @ total @ step, step @ step
        if not (np.abs(step) > 1e-30).any():
            break
    return np.where(is_stable[:, None, None], total[:, :n, :n], np.nan)


def _ratios(costs: Floats, least: Floats) -> list[float]:
    """The mean eigenvalue of least⁻¹ costs, over the directions that cost something."""
    is_stable = np.isfinite(costs + least).all(axis=(1, 2))
    costs, least = np.nan_to_num(costs), np.nan_to_num(least)
    scale = np.sqrt(np.abs(np.diagonal(least, axis1=1, axis2=2)) + 1e-300)
    scale = scale[:, None] * scale[..., None]
    inverse = np.linalg.pinv(least / scale, rcond=1e-8, hermitian=True)
    with np.errstate(all="ignore"):
        sums = [np.einsum("kij,kji->k", inverse, each / scale) for each in (costs, least)]
        ratios = np.where(sums[1] > 0, sums[0] / sums[1], 1.0)
    return np.where(is_stable, ratios, np.inf).tolist()  # type: ignore[no-any-return]


def _holds(model: Model, germs: Floats) -> Floats:
    """[point, input]: whether its trim is within its travel."""
    inputs, (low, high) = (
        model.trim(model.means + model.stds * germs).inputs,
        np.transpose(model.travel),
    )
    return (low <= inputs) & (inputs <= high)  # type: ignore[no-any-return]


def _beyond(model: Model) -> list[tuple[str, str, bool, float]]:
    """Where each parameter alone, on its way out from the mean, takes an input to its stop."""
    found, travel = [], np.array(model.travel)
    for (i, name), is_above in product(enumerate(model.parameters), (False, True)):
        germs = np.outer(
            np.linspace(0, model.bulk[i, int(is_above)], _AXIS_POINTS),
            np.arange(len(model.means)) == i,
        )
        values = model.means + model.stds * germs
        inputs = model.trim(values).inputs if np.isfinite(travel).any() else 0 * germs[:, :0]
        for j, trims in enumerate(inputs.T):
            excess = np.maximum(travel[j, 0] - trims, trims - travel[j, 1])
            if k := int((excess > 0).argmax()):
                value = np.interp(0, excess[k - 1 : k + 1], values[k - 1 : k + 1, i])
                found.append((model.inputs[j], name, is_above, float(value)))
    return found
