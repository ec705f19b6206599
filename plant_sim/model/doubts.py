"""What is allowed in a model, and is probably not what its author meant."""

import math

import numpy as np

from plant_sim.model.model import Model


def doubts_about(model: Model) -> list[str]:
    file = model.file
    names = {*file.states, *file.inputs, *file.parameters, *file.terms}
    found = [
        f"the model's own {name} hides the constant 3.14159 in all of its expressions"
        for name in sorted(names & {"pi", "π"})
    ]
    found += model.units.notes
    found += [f"{end.where}, {text}" for end in model.ends for text in end.trim_problems]
    readings = model.measure(*model.trim(), model.means)
    found += [
        f"the sensor {name} jumps at ±180 deg, which is near trim; name it in angles"
        for j, name in enumerate(model.measurements)
        if model.measure.outputs[j] in model.arctangents and j not in model.angle_sensors
        if abs(readings[j]) > math.pi / 2
    ]
    for i in model.angles:
        x, u = model.trim()
        x = x + np.outer([0.1, -0.2], np.arange(len(x)) == i)
        here, turned = (
            model.rates(x + k * math.tau * (np.arange(x.shape[1]) == i), u) for k in (0, 1)
        )
        if not np.allclose(here, turned, 1e-6, 1e-9 * np.abs(here).max(), equal_nan=True):
            name = model.states[i]
            found.append(f"{name} is in angles, but the dynamics differ after a whole turn")
    return found
