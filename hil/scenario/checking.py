"""Joins settings to their model and their law, and refuses all that it can without a design."""

from dataclasses import replace

import numpy as np

from controller.law import Law
from hil.scenario.scenario import Scenario
from hil.scenario.settings import ControllerSettings, Settings
from plant_sim.errors import InputError, require_known
from plant_sim.model.model import Model
from plant_sim.model.weights import weight_matrix


def checked(name: str, place: str, asked: Settings, model: Model, law: Law | None) -> Scenario:
    settings = asked
    if law:  # the record should say what was really flown
        flown = {key: getattr(law, key) for key in ("order", "chaos_order", "design")}
        flown |= {key: getattr(asked.controller, key) or getattr(law, key) for key in "QR"}
        controller = asked.controller.model_copy(update=flown)
        settings = asked.model_copy(update={"controller": controller})
    scenario, rate_hz = Scenario(name, place, settings, model, law), settings.run.rate_hz
    with scenario.keyed("plant"):
        require_known("sensors", "measurement", settings.plant.sensors, model.measurements)
        require_known("actuators", "input", settings.plant.actuators, model.inputs)
        hardware = settings.plant.model_dump(include={"sensors", "actuators"}, exclude_unset=True)
        scenario = replace(scenario, model=Model(model.text, **hardware) if hardware else model)
    for build in (scenario.plant, scenario.estimator, scenario.faults):
        build()
    with scenario.keyed("controller"):
        require_known("campaign.initial", "state", settings.campaign.initial, model.states)
        if law and law.design == "sampled" and law.rate_hz != rate_hz:
            designed = f"it was designed for {law.rate_hz:g} Hz"
            raise InputError(f"law: {designed}, and run.rate_hz is {rate_hz:g}")
    return replace(scenario, warnings=_overruled(asked.controller, model, law) if law else ())


def _overruled(asked: ControllerSettings, model: Model, law: Law) -> tuple[str, ...]:
    """A warning, if the scenario asks for another design than its law file holds."""
    stated = [key for key in ("order", "chaos_order", "design") if key in asked.model_fields_set]
    keys = [key for key in stated if getattr(asked, key) != getattr(law, key)]
    if keys == ["chaos_order"] and not law.chaos_order:
        keys = []
    weights = [
        f"another {key}"
        for key, over in (("Q", model.states), ("R", model.inputs))
        if (given := getattr(asked, key))
        and not np.array_equal(weight_matrix(key, given, over), getattr(law, key))
    ]
    if not (asked.law and (keys or weights)):
        return ()
    held = ", ".join([*(f"{key} {getattr(law, key)}" for key in keys), *weights])
    return (f"controller.law has {held}, and is flown in place of what the scenario asks for",)
