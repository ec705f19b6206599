"""A scenario's faults, checked against its model and placed on its ticks."""

from random import Random

from hil.ring.faults import Fault, Faults
from hil.scenario.settings import FaultSettings, RunSettings, Settings
from plant_sim.errors import InputError, require_known
from plant_sim.model import Model

_NEEDS_VALUE = ("biased sensor", "spiking sensor", "delayed command")


def scheduled_faults(settings: Settings, model: Model) -> Faults:
    return Faults([_fault(model, settings.run, *entry) for entry in enumerate(settings.faults)])


def _fault(model: Model, run: RunSettings, number: int, fault: FaultSettings) -> Fault:
    place = f"faults[{number}]"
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
