"""From a model and weights to a law: the size limit, the design, and its cache."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np

import plant_sim
from controller.law import Design, Law, load_law
from controller.schedule import Schedule
from controller.synthesis.knots import choose_knots
from controller.synthesis.problem import Objective
from plant_sim.algebra.monomials import count_terms, monomials
from plant_sim.algebra.series import Series
from plant_sim.arrays import Floats
from plant_sim.chaos.basis import ChaosBasis
from plant_sim.errors import InputError, located, require_known, whole
from plant_sim.files.storage import cache_directory, digest
from plant_sim.model.model import Model
from plant_sim.model.weights import Weights

MAX_ORDER = 15
MAX_TERMS = 600_000


def design(
    model: Model,
    *,
    order: int = 5,
    chaos_order: int = 1,
    design: Design = "sampled",
    rate_hz: float = 1000.0,
    Q: Weights = None,
    R: Weights = None,
    N: str | None = None,
    rate_weight: dict[str, float] | None = None,
) -> Law:
    """The law of degree `order` that minimises E ∫ (x'Qx + N(x) + u'Ru) dt about trim.

    Order 0 is hands off. Any other law has stable poles, or an InputError says why none can.
    It covers the whole range of the model's set points.
    """
    model = model.default
    design = cast(Design, str(design).lower())
    require_known("design", "choice", [design], get_args(Design))
    order = whole("order", order, 0, MAX_ORDER)
    if order and not model.inputs:
        raise InputError("order: the model has no input to feed back to, so it must be 0")
    if not 0 < rate_hz < np.inf:
        raise InputError(f"rate_hz: must be above 0, not {rate_hz}")
    objective = Objective.parse(model, Q, R, N, rate_weight)
    basis = ChaosBasis(model.parameters, chaos_order)
    quantities = [*model.states, *(model.inputs[j] for j in model.actuated)]
    variables, outputs = (mode_names(names, basis.size) for names in (quantities, model.inputs))
    if order:
        _check_size(len(variables), len(outputs), order, basis.order)

    def law_from(value: Series, feedback: Series, poles: np.ndarray) -> Law:
        return Law(
            model_fingerprint=model.fingerprint,
            design=design,
            rate_hz=float(rate_hz),
            order=order,
            chaos_order=basis.order,
            Q=objective.Q.tolist(),
            R=objective.R.tolist(),
            variables=variables,
            outputs=outputs,
            feedback=feedback,
            value=value,
            poles=np.sort_complex(poles),
        )

    if order == 0:
        value = Series(monomials(len(variables), 1), [0.0])
        nothing = Series(monomials(len(variables), 0), np.zeros((len(outputs), 1)))
        return law_from(value, nothing, np.linalg.eigvals(model.state_matrix))

    weights = [each.tolist() for each in (objective.Q, objective.R, objective.rate_weights)]
    settings = order, basis.order, design, model.steps_s, float(rate_hz), weights
    trim = np.concatenate(model.trim()).tolist()
    key = digest(model.fingerprint, trim, settings, objective.N.source("N"), code_digest())
    path = cache_directory() / f"law_{key}.json"
    with suppress(InputError):
        return load_law(path)
    from controller.synthesis.solving import linear_gains, solve  # scipy is slow to import

    def solve_at(setpoints: Floats) -> Law:
        there = model.at(setpoints)
        with located(there.where) if there is not model else nullcontext():
            return law_from(*solve(there, basis, objective, order, rate_hz, design == "sampled"))

    law = solve_at(model.setpoint_values)
    gains_at = partial(linear_gains, model, objective, rate_hz)
    knots, error = choose_knots(model, gains_at) if model.setpoints else ([], 0.0)
    if any(len(each) > 1 for each in knots):
        laws = [solve_at(np.array(node)) for node in product(*knots)]
        gains = np.array([each.feedback.coefficients for each in laws])
        values = np.array([each.value.coefficients for each in laws])
        law = replace(law, schedule=Schedule(knots, gains, values, error))
    with suppress(InputError):  # a full disk costs only the time to design again
        law.save(path)
    return law


def slowest_pole(model: Model, rate_hz: float, **weights: Any) -> float:
    """Its size in 1/s, in the linear law for the nominal model. The weights are `design`'s."""
    from controller.synthesis.solving import solve

    objective, basis = Objective.parse(model, **weights), ChaosBasis(model.parameters, 0)
    return float(np.abs(solve(model, basis, objective, 1, rate_hz, False).poles).min())


def mode_names(quantities: Sequence[str], modes: int) -> tuple[str, ...]:
    if modes == 1:
        return tuple(quantities)
    return tuple(f"{name}_{mode}" for name in quantities for mode in range(modes))


def _check_size(states: int, inputs: int, order: int, chaos_order: int) -> None:
    terms = count_terms(states + inputs, order + 1)
    if terms <= MAX_TERMS:
        return
    fits = [d for d in range(1, order) if count_terms(states + inputs, d + 1) <= MAX_TERMS]
    remedies = [f"lower order to {fits[-1]}"] if fits else []
    remedies += ["lower chaos_order"] if chaos_order else []
    raise InputError(
        f"the design is too large: order {order} in {states} state and {inputs} input modes has "
        f"{terms:,} terms, and the limit is {MAX_TERMS:,}; {', or '.join(remedies)}"
    )


@cache
def code_digest() -> str:
    """A cached design must not outlive the code that made it."""
    folders = (Path(__file__).parent.parent, Path(plant_sim.__file__).parent)
    return digest([path.read_bytes() for each in folders for path in sorted(each.rglob("*.py"))])
