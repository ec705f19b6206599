"""One simulated flight, for notebooks and studies."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.analysis.stability import stability
from controller.law import Law
from hil.tick.loop import Loop
from hil.verdict.evidence import SENSOR_NEWS, Evidence
from hil.verdict.judge import Judge
from plant_sim.arrays import Floats
from plant_sim.plant.books import CheckResult
from plant_sim.plant.verdict import Outcome, books_of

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
    warnings: tuple[str, ...] = ()  # why it did not recover, and what else the outcome would hide
    setpoints: dict[str, Floats] = field(default_factory=dict)
    checks: tuple[CheckResult, ...] = ()
    limits: tuple[CheckResult, ...] = ()


def trajectory(
    loop: Loop, judge: Judge, law: Law, seed: int, cautions: Callable[[str], list[str]]
) -> Trajectory:
    model, plant, ukf = judge.loop.model, loop.plant, loop.ukf
    setpoints = plant.parameters[len(judge.flown.parameters) :]
    truth = loop.flown.state, plant.motion.deflection, setpoints
    belief = ukf.modes, ukf.germs, ukf.motion.deflection, ukf.parameters[: len(ukf.germs)]
    rows = [
        (plant.tick, *(each.copy() for each in (*truth, *belief)))
        for _ in loop.fly(seed, stride=max(1, plant.ticks // _POINTS))
    ]
    columns = map(np.array, zip(*rows, strict=True))
    ticks, states, inputs, setpoints, modes, germs, deflections, parameters = columns

    def named(names: Any, values: Floats) -> dict[str, Floats]:
        return dict(zip(names, values.T.copy(), strict=True))

    books, evidence = books_of(plant), Evidence.in_filter(ukf)
    outcome, reasons, _ = judge.verdict(books, evidence)
    sensors = zip(model.measurements, evidence.health, strict=True)
    news = [SENSOR_NEWS[health].format(name) for name, health in sensors if health != "healthy"]
    checks, limits = loop.flown.apart(results := loop.flown.results)
    news += loop.flown.broken_limits(results)
    return Trajectory(
        outcome,
        plant.cost,
        ticks * plant.period,
        named(model.states, states),
        named(model.inputs, inputs),
        named(model.states, model.near(modes[..., 0], states))
        | named(model.parameters, parameters),
        *stability(model, law, modes, germs, deflections, setpoints),
        setpoints=named(model.setpoints, setpoints),
        checks=tuple(checks),
        limits=tuple(limits),
        warnings=(*reasons, *judge.warnings(books, evidence, outcome), *news, *cautions(outcome)),
    )
