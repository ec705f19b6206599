"""What each node is given to do."""

import socket
from pathlib import Path

import numpy as np

from hil.ring.exchange import Pace
from hil.ring.failsafe import Failsafe
from hil.ring.messages import Identity, Role
from hil.ring.node import Job
from hil.ring.plant import PlantJob, Source
from hil.ring.relay import RelayJob
from hil.ring.simulated import SimulatedSource
from hil.ring.stages import ControllerStage, EstimatorStage
from hil.scenario.injection import scheduled_faults
from hil.scenario.scenario import Scenario
from plant_sim.cache import digest

# A command is right only briefly: held for 0.1 s, the paper's first ones lose the aircraft.
_HOLD_TICKS = 5


def identity_of(scenario: Scenario) -> Identity:
    model = scenario.model
    boot = Path("/proc/sys/kernel/random/boot_id")
    return Identity(
        model=digest(model.fingerprint, model.measure.source("c")),
        law=scenario.law_identity,
        tuning=digest(scenario.settings.estimator.model_dump(), scenario.start),
        host=digest(boot.read_text() if boot.exists() else socket.gethostname()),
    )


def job_for(role: Role, scenario: Scenario, lockstep: bool = False, out: Path = Path()) -> Job:
    """`out` takes any file that a simulator which the user starts will need."""
    if role == "estimator":
        return RelayJob(
            role, EstimatorStage(scenario.estimator(), scenario.period_s), scenario.period_s
        )
    if role == "controller":
        return RelayJob(role, ControllerStage(scenario.controller()), scenario.period_s)
    model, run = scenario.model, scenario.settings.run
    with scenario.keyed("plant"):
        source = _source(scenario, lockstep, out)
    return PlantJob(
        source=source,
        pace=Pace(scenario.period_s, run.delay_ticks, lockstep, run.timeout_s),
        failsafe=Failsafe(
            trim=model.trim().inputs.tolist(),
            travel=[each.travel or (-np.inf, np.inf) for each in model.actuators],
            hold_s=_HOLD_TICKS * scenario.period_s if run.hold_s is None else run.hold_s,
        ),
        faults=scheduled_faults(scenario.settings, model),
        wait_s=scenario.settings.link.wait_s,
    )


def _source(scenario: Scenario, lockstep: bool, out: Path) -> Source:
    if scenario.settings.plant.source == "builtin":
        return SimulatedSource(scenario.plant())
    from hil.bridges.assembly import external_source

    return external_source(scenario, lockstep, out)
