"""The plant that is really flown, where it is not the model. The two are matched by name."""

import math
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from plant_sim.errors import InputError, located, require_known
from plant_sim.files.schema import validate
from plant_sim.model.model import Model
from plant_sim.model.schema import ModelFile

Table = dict[str, Any]

_DEFINITIONS = "constants", "parameters", "terms"
_BY_QUANTITY = "sensors", "actuators", "process_noise", "range", "tolerance", "units"


def truth_of(
    model: Model,
    theirs: Table | None,
    constants: Mapping[str, float],
    hardware: Table,
    held: list[str],
) -> Model:
    """It has the model's states first, and the model's inputs, measurements and set points.

    What `theirs` leaves unsaid is as in the model. `hardware` overrides sensors and actuators.
    The states in `held` keep the model's trim.
    """
    if theirs is None and not constants:
        return model
    with located("model"):
        table = _merged(model, deepcopy(theirs)) if theirs else deepcopy(model.table)
    for name, value in constants.items():
        if name in table.get("parameters", {}):
            raise InputError(f"constants: {name} is a parameter; set it in plant.parameters")
        require_known(
            "constants", "constant", [name], model.file.constants | table.get("constants", {})
        )
        table["constants"][name] = value
        table.get("terms", {}).pop(name, None)
    # A state that the model holds at a number stays there, whatever the truth's constants.
    for name, output in zip(model.file.trim.fixed, model.fixed.outputs, strict=True):
        if name in model.states and isinstance(output, float):
            table["trim"]["fixed"][name] = output
    for section, overrides in hardware.items():
        for name, keys in overrides.items():
            table.setdefault(section, {}).setdefault(name, {}).update(keys)
    with located("model" if theirs else "constants"):
        truth = _trimmed(model, table, held).at(model.setpoint_values)
        for name in (name for name in model.file.trim.fixed if name in model.states):
            program = model.program({name: model.file.trim.fixed[name]})
            is_own = not any(program.reads(slot) for slot in _true_slots(model))
            if is_own and not math.isclose(model.named_trim()[name], truth.named_trim()[name]):
                raise InputError(
                    f"it changes what trim.fixed.{name} means, which is the model's to say"
                )
        return truth


def _true_slots(model: Model) -> list[str]:
    """What may well differ at the true plant's trim."""
    counts = zip("xup", (model.states, model.inputs, model.parameters), strict=True)
    return [f"{kind}[{i}]" for kind, names in counts for i in range(len(names))]


def _names_used(table: Table) -> set[str]:
    """By the dynamics, the measurements and the trim, directly or not."""
    definitions, used = table["constants"] | table["terms"], set[str]()
    texts = [
        *table["dynamics"].values(),
        *table["measurements"].values(),
        *table["trim"]["fixed"].values(),
    ]
    while texts:
        found = set(re.findall(r"\w+", str(texts.pop()))) - used
        texts, used = texts + [definitions[k] for k in found & definitions.keys()], used | found
    return used


def _merged(model: Model, theirs: Table) -> Table:
    ours = deepcopy(model.table)
    file = validate(ModelFile, theirs)
    for name in (name for name in model.states if name not in file.states):
        raise InputError(f"states: it lacks the model's state {name!r}")
    if set(file.inputs) != set(model.inputs):
        raise InputError(f"inputs: they must be the model's, which are {', '.join(model.inputs)}")
    hidden = [name for name in file.states if name not in model.states]
    table: Table = theirs | {"states": [*model.states, *hidden], "inputs": list(model.inputs)}
    table["setpoints"], table["angles"] = ours.get("setpoints", {}), ours.get("angles", [])
    table["angles"] = [*table["angles"], *(name for name in file.angles if name in hidden)]
    table["constants"] = file.constants | {k: each.default for k, each in file.setpoints.items()}
    for section in _DEFINITIONS:
        table[section] = {
            k: v for k, v in table.get(section, {}).items() if k not in model.setpoints
        }
    taken = {*file.states, *(name for section in _DEFINITIONS for name in table[section])}
    for name, value in (model.file.terms | model.file.constants).items():
        if name not in taken:  # an expression that is constant in the model may vary here
            table["terms" if isinstance(value, str) else "constants"][name] = value
    table["tables"] = ours.get("tables", {}) | table.get("tables", {})
    readings = model.file.measurements | file.measurements
    table["measurements"] = {name: readings.get(name, name) for name in model.measurements}
    for section in _BY_QUANTITY:
        table[section] = ours.get(section, {}) | table.get(section, {})
    for section in ("sensors", "actuators"):
        for name, keys in ours.get(section, {}).items():
            table[section][name] = keys | table[section][name]
    table["sensors"] = {k: v for k, v in table["sensors"].items() if k in model.measurements}
    table["units"] = {}
    # Where to be is the model's to say.
    trim, own = model.file.trim, file.trim
    theirs_to_say = [*hidden, *(name for name in model.inputs if name not in trim.free)]
    fixed = {k: v for k, v in own.fixed.items() if k in theirs_to_say} | trim.fixed
    free = dict.fromkeys(hidden, 0.0) | {k: model.default.named_trim()[k] for k in trim.free}
    free |= {k: v for k, v in own.free.items() if k in free or k in model.inputs}
    table["trim"] = {"fixed": fixed, "free": {k: v for k, v in free.items() if k not in fixed}}
    used = _names_used(table)
    for name, prior in ours.get("parameters", {}).items():
        if name not in taken:
            table["parameters" if name in used else "constants"][name] = (
                prior if name in used else 1.0
            )
    model.units.notes += [
        f"plant.model: nothing uses its {name}"
        for name in (*file.constants, *file.parameters)
        if name not in used and name not in model.names
    ]
    return table


def _trimmed(model: Model, table: Table, held: list[str]) -> Model:
    """An error that the model does not name may need more to be free than the model frees."""
    errors = []
    for trim in _trims(model, table.get("trim", {}), held):
        try:
            return model.edited(table | {"trim": trim})
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _trims(model: Model, trim: Table, held: list[str]) -> Iterator[Table]:
    yield trim
    nominal, fixed = model.default.named_trim(), [*trim.get("fixed", {}), *held]
    for names in (model.inputs, model.inputs + model.states):
        more = {name: nominal[name] for name in names if name not in fixed}
        yield trim | {"free": more | trim.get("free", {})}
