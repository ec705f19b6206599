"""The plant that is really flown, where it is not the model. The two are matched by name."""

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
    for section, overrides in hardware.items():
        for name, keys in overrides.items():
            table.setdefault(section, {}).setdefault(name, {}).update(keys)
    with located("model" if theirs else "constants"):
        return _trimmed(model, table, held).at(model.setpoint_values)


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
    means = dict(zip(model.parameters, model.means.tolist(), strict=True))
    for name, value in (model.file.terms | model.file.constants | means).items():
        if name not in taken:  # an expression that is constant in the model may vary here
            table["terms" if isinstance(value, str) else "constants"][name] = value
    table["tables"] = ours.get("tables", {}) | table.get("tables", {})
    readings = model.file.measurements | file.measurements
    table["measurements"] = {name: readings.get(name, name) for name in model.measurements}
    for section in _BY_QUANTITY:
        table[section] = ours.get(section, {}) | table.get(section, {})
    table["sensors"] = {k: v for k, v in table["sensors"].items() if k in model.measurements}
    table["units"] = {}
    # Where to be is the model's to say.
    trim, own = model.file.trim, file.trim
    fixed = {k: v for k, v in own.fixed.items() if k in hidden or k not in trim.free} | trim.fixed
    free = (
        dict.fromkeys(hidden, 0.0)
        | {k: model.default.named_trim()[k] for k in trim.free}
        | own.free
    )
    table["trim"] = {"fixed": fixed, "free": {k: v for k, v in free.items() if k not in fixed}}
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
