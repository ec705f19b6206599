"""A designed feedback law, and its versioned file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from controller.expansion import MAX_DEGREE, Expansion
from controller.schedule import Schedule
from plant_sim.algebra.monomials import count_terms, monomials
from plant_sim.algebra.series import Series
from plant_sim.arrays import Floats, Integers
from plant_sim.chaos.basis import ChaosBasis
from plant_sim.errors import InputError, located
from plant_sim.files.schema import parse_json
from plant_sim.files.storage import digest, write_atomically
from plant_sim.files.text import read_text

if TYPE_CHECKING:
    from plant_sim.model.model import Model

LAW_FORMAT = 2  # a law with no schedule or expansion is still written as 1
_MAX_FILE_BYTES = 500_000_000

Design = Literal["continuous", "sampled"]


@dataclass(frozen=True)
class Law:
    """U = feedback(X): the inputs' mode strengths from the states', as deviations from trim."""

    model_fingerprint: str
    design: Design
    rate_hz: float
    order: int
    chaos_order: int
    Q: list[list[float]]
    R: list[list[float]]
    variables: tuple[str, ...]  # the names of X
    outputs: tuple[str, ...]  # the names of U
    feedback: Series
    value: Series  # V(X), the expected cost to go
    poles: np.ndarray  # of the linear closed loop, in 1/s
    # Where the set points change the law. The fields above are then those at their defaults.
    schedule: Schedule | None = None
    # For a collocation law. X is then the state itself, and V and the poles are those at the means.
    expansion: Expansion | None = None

    @property
    def galerkin_order(self) -> int:
        """Of the chaos modes in X."""
        return 0 if self.expansion else self.chaos_order

    def modes(self, model: "Model") -> int:
        """Of each quantity in X."""
        return len(self.variables) // (len(model.states) + len(model.actuated))

    def mean_terms(self, model: "Model", series: Series) -> Integers:
        """The monomials of the feedback or the value that hold no higher mode."""
        is_higher = np.arange(len(self.variables)) % self.modes(model) > 0
        return np.flatnonzero(~series.space.powers[:, is_higher].any(axis=1))

    def given(self, model: "Model", germs: Floats, spread: float = 0.0) -> Floats:
        """[..., input, monomial]: the law that acts, at germs[..., i] known to `spread`."""
        if self.expansion:
            terms = self.expansion.terms(model, germs, spread)
        else:
            terms = ChaosBasis(model.parameters, self.chaos_order)(np.clip(germs, *model.bulk.T))
        gains = self.feedback.coefficients.reshape(len(model.inputs), terms.shape[-1], -1)
        return np.einsum("...k,jkt->...jt", terms, gains)  # type: ignore[no-any-return]

    def linear_gain(self, model: "Model", germs: Floats, spread: float = 0.0) -> Floats:
        """K[..., input, state] of that law, over the states and then the deflections that lag."""
        return self.given(model, germs, spread)[
            ..., 1 : len(self.variables) + 1 : self.modes(model)
        ]

    def at(self, setpoints: ArrayLike) -> "Law":
        """The law that is flown at these set points, which are in the model's order."""
        if isinstance(setpoints, Mapping):
            raise InputError("setpoints: give them in order, as model.at(...).setpoint_values does")
        if not self.schedule:
            return self
        if np.shape(setpoints) != (len(self.schedule.knots),):
            raise InputError(f"setpoints: expected {len(self.schedule.knots)}, not {setpoints!r}")
        gains, value = self.schedule.at(np.asarray(setpoints))
        feedback = Series(self.feedback.space, gains)
        return replace(
            self, feedback=feedback, value=Series(self.value.space, value), schedule=None
        )

    def __call__(self, deviations: ArrayLike) -> Floats:
        return self.feedback(deviations)

    @property
    def fingerprint(self) -> str:
        return digest(self.to_json())

    def to_json(self) -> bytes:
        fields: dict[str, Any] = vars(self) | {
            "feedback": self.feedback.coefficients.tolist(),
            "value": self.value.coefficients.tolist(),
            "poles": [(pole.real, pole.imag) for pole in self.poles.tolist()],
        }
        if plan := self.schedule:
            tables = plan.feedback.tolist(), plan.value.tolist()
            fields["schedule"] = _ScheduleFile(plan.knots, *tables, plan.error)
        return msgspec.json.encode(
            _LawFile(format=LAW_FORMAT if plan or self.expansion else 1, **fields)
        )

    def save(self, path: str | Path) -> None:
        try:
            write_atomically(Path(path), self.to_json())
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is a directory"
            raise InputError(f"{path}: cannot write it: {cause}") from None


class _ScheduleFile(msgspec.Struct, forbid_unknown_fields=True):
    knots: Annotated[list[list[float]], msgspec.Meta(min_length=1)]
    feedback: list[list[list[float]]]
    value: list[list[float]]
    error: float


class _LawFile(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    format: int
    model_fingerprint: str
    design: Design
    rate_hz: Annotated[float, msgspec.Meta(gt=0)]
    order: Annotated[int, msgspec.Meta(ge=0, le=100)]
    chaos_order: Annotated[int, msgspec.Meta(ge=0)]
    Q: list[list[float]]
    R: list[list[float]]
    variables: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)]
    outputs: tuple[str, ...]
    feedback: list[list[float]]
    value: list[float]
    poles: list[tuple[float, float]]
    schedule: _ScheduleFile | None = None
    expansion: Expansion | None = None


def parse_law(text: str | bytes) -> Law:
    file = parse_json(text, _LawFile, LAW_FORMAT, "a whole law file")
    count = len(file.variables)
    terms = count_terms(count, file.order)
    lengths = [len(row) for row in file.feedback], len(file.value)
    if lengths != ([terms] * len(file.outputs), count_terms(count, file.order + 1)):
        raise InputError("not a whole law file: its coefficients do not match its order")
    fields: dict[str, Any] = msgspec.structs.asdict(file) | {
        "feedback": Series(monomials(count, file.order), np.reshape(file.feedback, (-1, terms))),
        "value": Series(monomials(count, file.order + 1), file.value),
        "poles": np.array([complex(*pole) for pole in file.poles]),
    }
    if plan := file.schedule:
        nodes = math.prod(map(len, plan.knots))
        shapes = [[len(row) for row in each] for each in plan.feedback], [*map(len, plan.value)]
        is_rising = all(a < b for knots in plan.knots for a, b in pairwise(knots))
        if not (nodes and is_rising) or shapes != ([lengths[0]] * nodes, [lengths[1]] * nodes):
            raise InputError("not a whole law file: its schedule does not match its knots")
        tables = np.array(plan.feedback), np.array(plan.value)
        fields["schedule"] = Schedule(plan.knots, *tables, plan.error)
    if file.expansion:
        degrees = file.expansion.degrees
        is_whole = (
            degrees
            and {*map(len, degrees)} == {len(file.expansion.slopes)}
            and not len(file.outputs) % len(degrees)
        )
        if not is_whole or not all(0 <= k <= MAX_DEGREE for row in degrees for k in row):
            raise InputError("not a whole law file: its expansion does not match its outputs")
    del fields["format"]
    return Law(**fields)


def load_law(path: str | Path) -> Law:
    """Read a law that `Law.save` or `hil design --out` wrote."""
    with located(path):
        return parse_law(read_text(Path(path), _MAX_FILE_BYTES))
