"""One simulated flight, for notebooks and studies."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.checks import stability
from controller.law import Law
from hil.scenario.loading import build_scenario
from hil.scenario.scenario import Scenario
from hil.studies.loop import Loop
from plant_sim.arrays import Floats
from plant_sim.model import Model
from plant_sim.plant import Outcome, outcomes

_POINTS = 3000


@dataclass(frozen=True)
class Trajectory:
    """A flight at some thousands of even times. The tables hold one array for each name."""

    outcome: Outcome
    cost: float
    time_s: Floats
    states: dict[str, Floats]
    inputs: dict[str, Floats]  # the real deflections
    estimates: dict[str, Floats]  # of the states and the parameters
    criterion: Floats  # the paper's L, on the estimated mode strengths
    value: Floats  # the law's value function, on the same


def simulate(
    model: Model,
    law: Law,
    *,
    initial: Mapping[str, float | str] | None = None,
    parameters: Mapping[str, float | str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Trajectory:
    """Fly plant, filter and law in this process, at the law's rate.

    `parameters` are the true values. `settings` takes any scenario key, such as "run.duration_s".
    """
    table = {
        "model": "model",
        "run": {"rate_hz": law.rate_hz},
        "plant": {"initial": dict(initial or {}), "parameters": dict(parameters or {})},
    }
    return simulate_scenario(
        build_scenario(
            "simulate", "simulate", table, settings or {}, model_text=model.text, law=law
        )
    )


def simulate_scenario(scenario: Scenario) -> Trajectory:
    """Fly a scenario in this process. The cost is that of `hil run --lockstep`."""
    model, loop = scenario.model, Loop(scenario)
    plant, ukf = loop.plant.memory.block.copy(), loop.ukf.memory.block.copy()
    stride = max(1, loop.plant.ticks // _POINTS)
    rows = [
        (plant.copy(), ukf.copy()) for _ in loop.fly(plant, ukf, scenario.settings.run.seed, stride)
    ]
    plants, ukfs = (np.concatenate(blocks) for blocks in zip(*rows, strict=True))

    def named(names: Any, values: Floats) -> dict[str, Floats]:
        return dict(zip(names, values.T.copy(), strict=True))

    checks = stability(model, scenario.law, ukfs["modes"], ukfs["germs"], ukfs["deflection"])
    return Trajectory(
        outcome=outcomes(plant)[0],
        cost=float(plant["cost"][0]),
        time_s=plants["tick"] * scenario.period_s,
        states=named(model.states, plants["state"]),
        inputs=named(model.inputs, plants["deflection"]),
        estimates=named(model.states, ukfs["modes"][..., 0])
        | named(model.parameters, ukfs["parameters"]),
        criterion=checks.criterion,
        value=checks.value,
    )
