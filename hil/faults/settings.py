"""The [[faults]] of a scenario, checked against its model and placed on its ticks."""

from typing import Annotated

from pydantic import Field

from hil.faults.injection import Fault, Faults
from hil.faults.kinds import KINDS
from plant_sim.errors import InputError, require_known
from plant_sim.files.schema import MAX_DURATION_S, Number, Quantity, Section, one_of
from plant_sim.model.model import Model


class FaultSettings(Section):
    kind: Annotated[str, one_of(KINDS)]
    """What goes wrong."""
    name: str | None = None
    """The measurement or the input, for a sensor or an actuator."""
    start_s: Annotated[Number, Field(ge=0, le=MAX_DURATION_S)] = 0.0
    """When it begins."""
    duration_s: Annotated[Number, Field(gt=0, le=MAX_DURATION_S)] | None = None
    """How long it lasts. Default: to the end."""
    value: Quantity | None = None
    """The bias, the spike, the ticks of delay, or where it sticks (default: where it is)."""
    probability: Annotated[Number, Field(gt=0, le=1)] | None = None
    """The chance that it acts on each tick. Default: 0.01 for spikes, and otherwise 1."""


def scheduled(faults: list[FaultSettings], model: Model, rate_hz: float, seed: int) -> Faults:
    return Faults(_fault(*entry, model, rate_hz) for entry in enumerate(faults)).seeded(seed)


def _fault(number: int, fault: FaultSettings, model: Model, rate_hz: float) -> Fault:
    place, kind = f"faults[{number}]", KINDS[fault.kind]
    names = {"sensor": model.measurements, "actuator": model.inputs}.get(kind.part, ())
    name = fault.name or (names[0] if len(names) == 1 else None)
    if names and name is None:
        raise InputError(f"{place}.name: say which {kind.part}, of {', '.join(names)}")
    require_known(f"{place}.name", kind.part, [name] if name else [], names)
    if kind.value == "required" and fault.value is None:
        raise InputError(f"{place}.value: a {fault.kind} needs one")
    first = round(fault.start_s * rate_hz)
    length = max(1, round(fault.duration_s * rate_hz)) if fault.duration_s else 2**62
    label, index = f"{fault.kind} {name or ''}".strip(), names.index(name) if name else 0
    ticks, chance = range(first, first + length), fault.probability or kind.probability
    return Fault(fault.kind, label, index, ticks, fault.value, chance)
