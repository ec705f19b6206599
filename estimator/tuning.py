"""What the filter assumes: the model's stated noise, unless the user overrides it."""

from typing import NamedTuple

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.errors import InputError
from plant_sim.files.named import Values, named_vector
from plant_sim.model.model import Model

# For a model that states no noise. A filter that assumes none stops listening.
_DEFAULT_SENSOR_STD = 1e-3
_DEFAULT_PROCESS_NOISE = 1e-6
_DEFAULT_UNMEASURED_VARIANCE = 0.01
_SMALLEST_SENSOR_STD = 1e-9


class Tuning(NamedTuple):
    """In the filter's variables: the parameters' germs, then the states."""

    mean: Floats
    variance: Floats
    process_noise: Floats
    sensor_std: Floats


def tune(
    model: Model,
    initial: Values | None,
    initial_variance: Values | None,
    process_noise: Values | None,
    sensor_std: Values | None,
) -> Tuning:
    names = [*model.parameters, *model.states]
    germ_variances = np.r_[model.stds**2, np.ones(len(model.states))]
    kind = "state or parameter"

    stated = [np.hypot(each.noise_std, each.quantum / np.sqrt(12)) for each in model.sensors]
    defaults = [std or _DEFAULT_SENSOR_STD for std in stated]
    stds = named_vector("sensor_std", "measurement", sensor_std, model.measurements, defaults)

    densities = [model.file.process_noise.get(name, 0.0) for name in names]
    if not any(densities):
        densities = [_DEFAULT_PROCESS_NOISE * (name in model.states) for name in names]
    noise = named_vector("process_noise", kind, process_noise, names, densities)

    # A state that has its own sensor starts so unsure that the first reading settles it.
    unsure = dict(zip(model.measure.outputs, (100 * np.array(defaults)) ** 2, strict=True))
    priors = [unsure.get(f"x[{i}]", _DEFAULT_UNMEASURED_VARIANCE) for i in range(len(model.states))]
    priors = [*model.stds**2, *priors]
    variance = named_vector("initial_variance", kind, initial_variance, names, priors)

    tables = {"sensor_std": stds, "process_noise": noise, "initial_variance": variance}
    for key, values in tables.items():
        if (values < 0).any():
            raise InputError(f"{key}: must not be negative")
    start = named_vector("initial", "state", initial, model.states, model.trim().states)
    mean, stds = np.r_[0 * model.stds, start], np.maximum(stds, _SMALLEST_SENSOR_STD)
    return Tuning(mean, variance / germ_variances, noise / germ_variances, stds)
