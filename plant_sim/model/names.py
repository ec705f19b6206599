"""The names in a model file: that each is usable, defined once, and known where it is used."""

from plant_sim.errors import InputError, require_known
from plant_sim.model.expressions import canonical
from plant_sim.model.schema import ModelFile


def names_in(file: ModelFile) -> list[str]:
    sections = "states", "inputs", "parameters", "setpoints", "measurements", "terms", "constants"
    return [name for section in sections for name in getattr(file, section)]


def check_names(file: ModelFile) -> None:
    owners: dict[str, str] = {}
    for section in ("states", "inputs", "parameters", "setpoints", "constants", "terms", "tables"):
        for name in getattr(file, section):
            if not name.isidentifier():
                rule = "use letters, digits and _, and begin with a letter"
                raise InputError(f"{section}: no expression could use the name {name!r}; {rule}")
            if section == "tables":  # a call tells it from a quantity of the same name
                continue
            if canonical(name) in owners:
                raise InputError(f"{section}: {name!r} is already in {owners[canonical(name)]}")
            owners[canonical(name)] = section
    for section in ("dynamics", "process_noise", "range", "tolerance"):
        require_known(section, "state", getattr(file, section), file.states)
    for state in file.states:
        if state not in file.dynamics:
            raise InputError(f"dynamics: the state {state!r} has no equation")
    require_known("sensors", "measurement", file.sensors, file.measurements or file.states)
    require_known("actuators", "input", file.actuators, file.inputs)
    require_known("angles", "state or measurement", file.angles, [*file.states, *file.measurements])
    require_known("units", "name", file.units, names_in(file))
    for section, names in (("free", file.trim.free), ("fixed", file.trim.fixed)):
        require_known(f"trim.{section}", "state or input", names, file.states + file.inputs)
    for name in file.trim.free.keys() & file.trim.fixed.keys():
        raise InputError(f"trim: {name!r} is both free and fixed")
