"""How large each state is in a flight, found without assuming anything about its units.

It is an order of magnitude. Defaults that have a unit are multiples of it.
"""

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.model.model import Model

_NEAR_ONE = 100.0


def typical_sizes(model: Model, start: Floats, time_s: float) -> Floats:
    """A state that starts off trim has that size. Others get theirs along the model's links.

    `time_s` is how long one state may drive another.
    """
    n, trim = len(model.states), model.trim().states
    noise = noise_sizes(model, time_s)
    distance = np.maximum(np.abs(model.near(start, trim) - trim), trim_travel(model))
    stated = 20 * np.array([model.file.tolerance.get(name, 0.0) for name in model.states])
    spans = np.nan_to_num(np.ptp(model.range, axis=1) / 4, posinf=0)
    started = np.where(distance > 1e-9 * np.abs(trim), np.maximum(distance, noise), 0)
    sizes, links = np.zeros(n + len(model.inputs)), np.abs(model.local.slopes)
    for seeds in (started, np.max([noise, stated, spans], axis=0), np.abs(trim), np.ones(n)):
        sizes[:n] = np.where(sizes[:n] > 0, sizes[:n], seeds)
        while sizes.any() and not sizes[:n].all():
            driven = np.r_[reach(model, sizes, time_s), np.zeros(len(model.inputs))]
            with np.errstate(all="ignore"):  # what it takes to move a state that has a size
                needed = (sizes[:n] / _memory_s(model, time_s))[:, None] / links
            needed = np.where(needed > 0, needed, np.inf).min(axis=0)
            found = driven if driven[sizes == 0].any() else np.nan_to_num(needed, posinf=0)
            if not found[sizes == 0].any():
                break
            sizes = np.where(sizes > 0, sizes, found)
    return np.where(started > 0, started, np.maximum(sizes[:n], noise))


def trim_travel(model: Model) -> Floats:
    """How far the set points can move each state's trim."""
    trims = np.array([each.trim().states for each in (model, *model.ends)])
    travel = np.abs(trims - trims[0]).max(axis=0)
    return np.where(travel > 1e-13 * travel.max(), travel, 0)  # what is less is rounding


def reach(model: Model, sizes: Floats, time_s: float) -> Floats:
    """How far states, and any inputs, of these sizes drive each state."""
    n = len(model.states)
    rates = (np.abs(model.local.slopes[:, : len(sizes)]) * sizes).max(axis=1)
    if not rates.all():  # a link may have no slope at trim, as x² has none
        x, u = model.trim()
        changes = model.rates(x + np.diag(sizes[:n]), u) - model.rates(x, u)
        rates = np.where(rates > 0, rates, np.nan_to_num(np.abs(changes), posinf=0).max(axis=0))
    return rates * _memory_s(model, time_s)  # type: ignore[no-any-return]


def noise_sizes(model: Model, time_s: float) -> Floats:
    """A state that matters is well above its noise."""
    read = [0.0 if j is None else 100 * model.sensor_std[j] for j in model.sensor_of]
    return np.maximum(read, 10 * np.sqrt(model.process_noise * _memory_s(model, time_s)))  # type: ignore[no-any-return]


def as_units(model: Model, sizes: Floats) -> Floats:
    """In a file that states its process noise, a size near 1 counts as 1, and its cost stays."""
    is_tuned = model.process_noise.any()
    return np.where(is_tuned & (sizes >= 1 / _NEAR_ONE) & (sizes <= _NEAR_ONE), 1.0, sizes)


def _memory_s(model: Model, time_s: float) -> Floats:
    """How long each state adds up what drives it, before its own feedback takes over."""
    feedback = np.sqrt(np.abs(model.state_matrix * model.state_matrix.T)).max(axis=1)
    return 1 / np.maximum(feedback, 1 / time_s)  # type: ignore[no-any-return]
