"""What each node is given to do."""

import socket
from pathlib import Path
from random import Random

import numpy as np

from hil.ring.exchange import Pace
from hil.ring.failsafe import Failsafe
from hil.ring.faults import Fault, Faults
from hil.ring.messages import Identity, Role
from hil.ring.node import Job
from hil.ring.plant import PlantJob, Source
from hil.ring.relay import RelayJob
from hil.ring.simulated import SimulatedSource
from hil.ring.stages import ControllerStage, EstimatorStage
from hil.scenario.scenario import Scenario
from hil.scenario.settings import FaultSettings
from plant_sim.cache import digest
from plant_sim.errors import InputError, require_known

_NEEDS_VALUE = ("biased sensor", "spiking sensor", "delayed command")


def identity_of(scenario: Scenario) -> Identity:
    model = scenario.model
    boot = Path("/proc/sys/kernel/random/boot_id")
    return Identity(
        model=digest(model.fingerprint, model.measure.source("c")),
        law=scenario.law_identity,
        host=digest(boot.read_text() if boot.exists() else socket.gethostname()),
    )


def job_for(role: Role, scenario: Scenario, lockstep: bool = False, out: Path = Path()) -> Job:
    """`out` takes any file that a simulator which the user starts will need."""
    if role == "estimator":
        return RelayJob(role, EstimatorStage(scenario.estimator(), scenario.period_s), scenario.period_s)
    if role == "controller":
        return RelayJob(role, ControllerStage(scenario.controller()), scenario.period_s)
    model, run = scenario.model, scenario.settings.run
    with scenario.keyed("plant"):
        faults = [_fault(scenario, *entry) for entry in enumerate(scenario.settings.faults)]
        source = _source(scenario, lockstep, out)
    return PlantJob(
        source=source,
        pace=Pace(scenario.period_s, run.delay_ticks, lockstep, run.timeout_s),
        failsafe=Failsafe(
            trim=model.trim().inputs.tolist(),
            travel=[each.travel or (-np.inf, np.inf) for each in model.actuators],
            hold_ticks=round(run.hold_s * run.rate_hz),
        ),
        faults=Faults(faults),
        wait_s=scenario.settings.link.wait_s,
    )


def _source(scenario: Scenario, lockstep: bool, out: Path) -> Source:
    if scenario.settings.plant.source == "builtin":
        return SimulatedSource(scenario.plant())
    from hil.bridges.assembly import external_source

    return external_source(scenario, lockstep, out)


def _fault(scenario: Scenario, number: int, fault: FaultSettings) -> Fault:
    model, run, place = scenario.model, scenario.settings.run, f"faults[{number}]"
    part = fault.kind.split()[-1]
    names = {"sensor": model.measurements, "actuator": model.inputs}.get(part, ())
    name = fault.name or (names[0] if len(names) == 1 else None)
    if names and name is None:
        raise InputError(f"{place}.name: say which {part}, of {', '.join(names)}")
    require_known(f"{place}.name", part, [name] if name else [], names)
    if fault.kind in _NEEDS_VALUE and fault.value is None:
        raise InputError(f"{place}.value: a {fault.kind} needs one")
    first = round(fault.start_s * run.rate_hz)
    length = max(1, round(fault.duration_s * run.rate_hz)) if fault.duration_s else 2**62
    return Fault(
        kind=fault.kind,
        label=f"{fault.kind} {name or ''}".strip(),
        index=names.index(name) if name else 0,
        ticks=range(first, first + length),
        value=fault.value,
        probability=fault.probability or (0.01 if fault.kind == "spiking sensor" else 1.0),
        random=Random(f"{run.seed} {number}"),
    )
