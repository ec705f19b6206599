"""A designed feedback law, and its versioned file."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from controller.schedule import Schedule
from plant_sim.algebra.monomials import count_terms, monomials
from plant_sim.algebra.series import Series
from plant_sim.arrays import Floats
from plant_sim.errors import InputError, located
from plant_sim.files.schema import parse_json
from plant_sim.files.storage import digest, write_atomically
from plant_sim.files.text import read_text

LAW_FORMAT = 2  # a law with no schedule is still written as 1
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

    def at(self, setpoints: ArrayLike) -> "Law":
        """The law that is flown at these set points, which are in the model's order."""
        if not self.schedule:
            return self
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
        return msgspec.json.encode(_LawFile(format=LAW_FORMAT if plan else 1, **fields))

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
    del fields["format"]
    return Law(**fields)


def load_law(path: str | Path) -> Law:
    """Read a law that `Law.save` or `hil design --out` wrote."""
    with located(path):
        return parse_law(read_text(Path(path), _MAX_FILE_BYTES))
