"""What the filter assumes: the model's stated noise, unless the user overrides it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.errors import InputError
from plant_sim.files.named import Values, named_vector
from plant_sim.model.model import Model
from plant_sim.model.sizes import as_units
from plant_sim.model.units import DENSITY, DIFFERENCE, VARIANCE

# For what a model does not state, in each state's size. A filter that assumes no noise stops
# listening.
_SENSOR_STD = 1e-3
_PROCESS_NOISE = 1e-6  # over MEMORY_TICKS
_UNMEASURED_VARIANCE = 0.01
_SMALLEST_SENSOR_STD = 1e-9

MEMORY_TICKS = 100  # the time in which a loop does something


class Tuning(NamedTuple):
    """In the filter's variables: the parameters' germs, then the states."""

    mean: Floats
    variance: Floats
    process_noise: Floats
    sensor_std: Floats


class Overrides(NamedTuple):
    initial_variance: Values | None = None
    process_noise: Values | None = None
    sensor_std: Values | None = None


def reading_sizes(model: Model, sizes: Floats) -> Floats:
    """How much each reading changes, at most, as one state moves by its size."""
    x, u = model.trim()
    changes = np.abs(model.reading_slopes[:, : len(x)] * sizes).max(axis=1)
    if not changes.all():
        readings = model.measure.stacked(np.vstack([x, x + np.diag(sizes)]), u, model.means)
        secants = np.nan_to_num(np.abs(readings[1:] - readings[0]), posinf=0).max(axis=0)
        changes = np.where(changes > 0, changes, np.where(secants > 0, secants, 1.0))
    return changes  # type: ignore[no-any-return]


def tune(model: Model, start: Floats, sizes: Floats, period_s: float, given: Overrides) -> Tuning:
    names = [*model.parameters, *model.states]
    germ_variances = np.r_[model.stds**2, np.ones(len(model.states))]
    kind, units = "state or parameter", as_units(model, sizes)
    reading_units = as_units(model, reading_sizes(model, sizes))

    defaults = np.where(model.sensor_std > 0, model.sensor_std, _SENSOR_STD * reading_units)
    read = {each: partial(model.units.read, kind=each) for each in (DIFFERENCE, VARIANCE, DENSITY)}
    stds = named_vector(
        "sensor_std",
        "measurement",
        given.sensor_std,
        model.measurements,
        defaults,
        read[DIFFERENCE],
    )

    densities = model.process_noise
    if not densities.any():
        densities = _PROCESS_NOISE * units**2 / (MEMORY_TICKS * period_s)
    densities = np.r_[0 * model.stds, densities]
    noise = named_vector(
        "process_noise", kind, given.process_noise, names, densities, read[DENSITY]
    )

    # A state that has its own sensor starts so unsure that the first reading settles it.
    priors = [
        _UNMEASURED_VARIANCE * unit**2 if j is None else (100 * defaults[j]) ** 2
        for j, unit in zip(model.sensor_of, units, strict=True)
    ]
    priors = [min(prior, 1.0) if i in model.angles else prior for i, prior in enumerate(priors)]
    priors = [*model.stds**2, *priors]
    variance = named_vector(
        "initial_variance", kind, given.initial_variance, names, priors, read[VARIANCE]
    )

    for key, values in zip(given._fields, (variance, noise, stds), strict=True):
        if (values < 0).any():
            raise InputError(f"{key}: must not be negative")
    stds = np.maximum(stds, _SMALLEST_SENSOR_STD * np.minimum(reading_units, 1))
    mean = np.r_[0 * model.stds, start]
    return Tuning(mean, variance / germ_variances, noise / germ_variances, stds)
