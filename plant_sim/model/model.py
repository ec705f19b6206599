"""The model: one file's equations, from which everything else derives."""

import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plant_sim.algebra.series import Series
from plant_sim.arrays import Floats
from plant_sim.chaos.distributions import Distribution
from plant_sim.compiler.program import Program
from plant_sim.errors import InputError, located, require_known
from plant_sim.files.named import Values, named_vector
from plant_sim.files.schema import validate
from plant_sim.files.storage import digest
from plant_sim.files.text import locate, parse_toml, read_text
from plant_sim.files.units import DEGREE, shown_as
from plant_sim.model.expressions import Scope, canonical
from plant_sim.model.schema import Actuator, ModelFile, Sensor
from plant_sim.model.slopes import linearise
from plant_sim.model.taylor import expand
from plant_sim.model.trim import Trim, solve_trim

Keys = Mapping[str, Any] | None

BUILT_IN_MODELS = Path(__file__).parent / "builtin"


def load_model(name: str | Path) -> "Model":
    """Load a built-in model by its name, or a model file by its path."""
    path = locate(name, "model", BUILT_IN_MODELS)
    with located(path.stem if path.parent == BUILT_IN_MODELS else path):
        return Model(read_text(path))


class Model:
    """x' = f(x, u, p) and y = c(x, u, p), with uncertain parameters p."""

    def __init__(self, text: str, *, sensors: Keys = None, actuators: Keys = None) -> None:
        """Parse a model file's text. `sensors` and `actuators` override its keys one by one."""
        self.text = text
        table = parse_toml(text)
        validate(ModelFile, table)
        for section, overrides in (("sensors", sensors), ("actuators", actuators)):
            for name, keys in (overrides or {}).items():
                table.setdefault(section, {}).setdefault(name, {}).update(keys)
        self.file = file = validate(ModelFile, table)
        self.states, self.inputs = tuple(file.states), tuple(file.inputs)
        self.measurements = tuple(file.measurements) or self.states
        _check_names(file)

        self.parameters: dict[str, Distribution] = {}
        for name, description in file.parameters.items():
            with located(f"parameters.{name}"):
                self.parameters[name] = Distribution(description)
        self.means = np.array([each.mean for each in self.parameters.values()])
        self.stds = np.array([each.std for each in self.parameters.values()])
        self.sensors = [file.sensors.get(name, Sensor()) for name in self.measurements]
        self.actuators = [file.actuators.get(name, Actuator()) for name in self.inputs]
        # The inputs whose deflection can differ from their command, and so is a state of a design.
        self.actuated = [j for j, actuator in enumerate(self.actuators) if actuator.has_state]
        self.travel = [each.travel or (-np.inf, np.inf) for each in self.actuators]
        self.range = np.array([file.range.get(name, (-np.inf, np.inf)) for name in self.states])

        for name, value in file.constants.items():
            if not isinstance(self.program({f"constants.{name}": value}).outputs[0], float):
                raise InputError(f"constants.{name}: it varies, so it belongs in [terms]")
        self.program({f"terms.{name}": value for name, value in file.terms.items()})
        self.dynamics = self.program({f"dynamics.{x}": file.dynamics[x] for x in self.states})
        self.motion = self.dynamics.with_sides()  # what the integrator evaluates
        readings = file.measurements or {name: name for name in self.states}
        self.measure = self.program({f"measurements.{y}": text for y, text in readings.items()})
        self._fixed = self.program({f"trim.fixed.{k}": text for k, text in file.trim.fixed.items()})
        self._nominal_trim = solve_trim(file, self.dynamics, self._fixed, self.means, None)
        self._check_trim()
        # At the nominal trim, by the states and then the inputs.
        self.local = linearise(self.dynamics, *self.trim(), self.means)
        self.state_matrix, self.input_matrix = np.hsplit(self.local.slopes, [len(self.states)])
        self.reading_slopes = linearise(self.measure, *self.trim(), self.means).slopes
        # For each state, the measurement that is that state, if any.
        slots, outputs = [f"x[{i}]" for i in range(len(self.states))], self.measure.outputs
        self.sensor_of = [outputs.index(slot) if slot in outputs else None for slot in slots]
        stds = [np.hypot(each.noise_std, each.quantum / np.sqrt(12)) for each in self.sensors]
        self.sensor_std = np.array(stds)
        self.process_noise = np.array([file.process_noise.get(x, 0.0) for x in self.states])

    @property
    def sizes(self) -> dict[str, int]:
        """By the names that blocks use in their shapes."""
        parts = ("states", "inputs", "parameters", "measurements")
        return {part: len(getattr(self, part)) for part in parts}

    @property
    def bulk(self) -> Floats:
        """For each parameter, the range of its germ in which an expansion can be trusted."""
        return np.reshape([each.bulk for each in self.parameters.values()], (-1, 2))

    def program(self, expressions: Mapping[str, str | float]) -> Program:
        """Parse expressions in this model's names. Each is keyed by its place, for messages."""
        definitions = {
            name: (f"{section}.{name}", value)
            for section in ("constants", "terms")
            for name, value in getattr(self.file, section).items()
        }
        scope = Scope(self.states, self.inputs, list(self.parameters), definitions)
        return scope.program(expressions)

    def require_no_input(self, place: str, program: Program) -> None:
        for index, name in enumerate(self.inputs):
            if program.reads(f"u[{index}]"):
                raise InputError(f"{place}: it may use states and parameters, not the input {name}")

    def rates(self, x: ArrayLike, u: ArrayLike, p: ArrayLike | None = None) -> Floats:
        """f(x, u, p), with the quantities along the last axis. `p` defaults to the means."""
        return self.dynamics.stacked(x, u, self.means if p is None else p)

    def trim(self, parameters: ArrayLike | None = None) -> Trim:
        """The equilibrium for parameters[..., i], by default for their means."""
        if parameters is None:
            return self._nominal_trim
        values = np.asarray(parameters, dtype=float)
        return solve_trim(self.file, self.dynamics, self._fixed, values, self._nominal_trim)

    def named_trim(self, parameters: ArrayLike | None = None) -> dict[str, float]:
        values = np.concatenate(self.trim(parameters)).tolist()
        return dict(zip(self.states + self.inputs, values, strict=True))

    def series(self, degree: int) -> Series:
        """The Taylor series of f about the nominal trim, in the deviations of (x, u)."""
        for corner in self.local.corners:
            raise InputError(f"{corner} has no power series at trim: it has a corner there")
        n = len(self.states)
        point = list(Series.variables(n + len(self.inputs), degree) + np.concatenate(self.trim()))
        return expand(self.dynamics, point[:n], point[n:], self.means)

    @cached_property
    def fastest(self) -> tuple[float, str]:
        """The largest pole's size at trim, over each parameter's extremes, and its main state."""
        germs = np.vstack([0 * self.means, *map(np.diag, self.bulk.T)])
        slopes = linearise(self.dynamics, *self.trim(), self.means + self.stds * germs).slopes
        slopes = slopes[..., : len(self.states)]
        loops = np.abs(slopes * slopes.swapaxes(1, 2)).max(axis=(0, 2))
        return float(np.abs(np.linalg.eigvals(slopes)).max()), self.states[loops.argmax()]

    @cached_property
    def steps_s(self) -> tuple[float, float]:
        """The longest RK4 step for the poles, and a finer one, which a slow tick may exceed."""
        if self.file.max_step_s:
            return self.file.max_step_s, math.inf
        lags = [max(each.lag_s / 2, 1e-3) for each in self.actuators if each.lag_s]
        steps = 0.25 / self.fastest[0] if self.fastest[0] else math.inf, min([0.01, *lags])
        # Rounded, so that the last digits of an eigenvalue cannot change the number of steps.
        return float(f"{steps[0]:.2g}"), float(f"{steps[1]:.2g}")

    @cached_property
    def fingerprint(self) -> str:
        """A digest of what a law depends on. Comments, noise and tolerances do not change it."""
        priors = [(name, each.definition) for name, each in self.parameters.items()]
        trim, actuators = self.file.trim.model_dump(), [a.model_dump() for a in self.actuators]
        return digest(self.states, self.inputs, self.dynamics.source("f"), priors, trim, actuators)

    def parameter_values(self, given: Values | None) -> Floats:
        """The parameters in order: those given, and the means of the rest."""
        return named_vector("parameters", "parameter", given, list(self.parameters), self.means)

    def start(self, given: Values | None, trim: Floats) -> Floats:
        """The states in order: those given, and the rest at `trim`."""
        start = named_vector("initial", "state", given, self.states, trim)
        for name, value, (low, high) in zip(self.states, start, self.range, strict=True):
            if name in (given or {}) and not low <= value <= high:
                limits = f"{self.describe(name, low)} to {self.describe(name, high)}"
                is_angle = self.display(name)[1].startswith("deg")
                in_degrees = is_angle and low <= value * DEGREE <= high
                hint = f'; for degrees write "{value:g} deg"' if in_degrees else ""
                place = f"initial.{name}: {self.describe(name, value)}"
                raise InputError(f"{place} is outside the model's range, {limits}{hint}")
        return start

    def display(self, name: str) -> tuple[float, str]:
        """The factor from SI, and the unit, in which a quantity is shown to people."""
        return shown_as(self.file.units.get(name, ""))

    def describe(self, name: str, value: float) -> str:
        scale, unit = self.display(name)
        return f"{value * scale:.4g} {unit}".strip()

    @property
    def warnings(self) -> list[str]:
        file = self.file
        names = {*file.states, *file.inputs, *file.parameters, *file.terms}
        return [
            f"the model's own {name} hides the constant 3.14159 in all of its expressions"
            for name in sorted(names & {"pi", "π"})
        ]

    def _check_trim(self) -> None:
        bounds = [*self.range, *self.travel]
        for (name, value), (low, high) in zip(self.named_trim().items(), bounds, strict=True):
            if not low <= value <= high:
                key = f"range.{name}" if name in self.states else f"actuators.{name}.travel"
                raise InputError(f"{key}: it leaves out the trim, {self.describe(name, value)}")


def _check_names(file: ModelFile) -> None:
    owners: dict[str, str] = {}
    for section in ("states", "inputs", "parameters", "constants", "terms"):
        for name in getattr(file, section):
            if not name.isidentifier():
                rule = "use letters, digits and _, and begin with a letter"
                raise InputError(f"{section}: no expression could use the name {name!r}; {rule}")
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
    require_known("units", "name", file.units, [*file.states, *file.inputs, *file.parameters])
    for section, names in (("free", file.trim.free), ("fixed", file.trim.fixed)):
        require_known(f"trim.{section}", "state or input", names, file.states + file.inputs)
    for name in file.trim.free.keys() & file.trim.fixed.keys():
        raise InputError(f"trim: {name!r} is both free and fixed")
