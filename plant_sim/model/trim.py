"""Trim: the equilibrium that a model's [trim] section describes, for many parameters at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.compiler.program import Program
from plant_sim.errors import InputError
from plant_sim.model.schema import ModelFile
from plant_sim.model.taylor import jacobian


class Trim(NamedTuple):
    states: Floats
    inputs: Floats


def solve_trim(
    file: ModelFile, dynamics: Program, fixed: Program, parameters: Floats, guess: Trim | None
) -> Trim:
    """Solve f(x, u, p) = 0 for the free states and inputs, by damped Gauss-Newton steps.

    `fixed` gives the values of trim.fixed.
    """
    names, n, section = file.states + file.inputs, len(file.states), file.trim
    free = [names.index(name) for name in section.free]
    for name in section.fixed:
        index = names.index(name)
        if fixed.reads(f"x[{index}]" if index < n else f"u[{index - n}]"):
            raise InputError(f"trim.fixed: {name} is fixed itself, so write its value in its place")

    def complete(unknowns: Floats) -> Floats:
        point = np.zeros((len(names), *parameters.shape[:-1]))
        point[free] = np.moveaxis(unknowns, -1, 0)
        values = fixed(point[:n].copy(), point[n:].copy(), np.moveaxis(parameters, -1, 0))
        for name, value in zip(section.fixed, values, strict=True):
            point[names.index(name)] = value
        return np.moveaxis(point, 0, -1)

    def rates(point: Floats) -> Floats:
        return dynamics.stacked(point[..., :n], point[..., n:], parameters)

    first = np.concatenate(guess)[free] if guess else list(section.free.values())
    unknowns = np.broadcast_to(first, (*parameters.shape[:-1], len(free))).astype(float)
    with np.errstate(all="ignore"):
        if free:
            unknowns = _gauss_newton(lambda values: rates(complete(values)), unknowns)
        point = complete(unknowns)
        # A rate counts as zero when a change in the ninth digit of the trim could make it so.
        slopes = np.nan_to_num(np.abs(jacobian(rates, point)), posinf=0.0)
        noise = 1e-9 * (1 + np.einsum("...ij,...j->...i", slopes, np.maximum(1, np.abs(point))))
        residual = rates(point)
    for *case, state in np.argwhere(~(np.abs(residual) <= noise)):
        values = zip(file.parameters, parameters[tuple(case)], strict=True)
        where = "".join(f", with {name} = {value:.6g}" for name, value in values)
        rate = f"dynamics.{names[state]} is {residual[(*case, state)]:.4g}"
        if guess and not np.isfinite(residual[(*case, state)]):
            raise InputError(
                f"dynamics.{names[state]} is not defined at trim{where}; if a distribution reaches "
                "values that make no sense, choose a bounded one"
            )
        if free:
            raise InputError(
                f"no trim: {rate} at the best point found{where}; check the guesses in "
                "trim.free, and that enough is free"
            )
        raise InputError(
            f"no trim: {rate}, not 0, at {'trim.fixed' if section.fixed else 'the origin'}{where}; "
            "name the states or inputs to solve for in [trim], as free = { name = guess }"
        )
    return Trim(point[..., :n], point[..., n:])


def _gauss_newton(residual: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Each case goes its own way, so its result does not depend on the others in the batch."""
    for _ in range(60):
        inverse = np.linalg.pinv(np.nan_to_num(jacobian(residual, point), posinf=0, neginf=0))

        def correction(at: Floats, inverse: Floats = inverse) -> Floats:
            return np.sum(inverse * residual(at)[..., None, :], axis=-1)  # type: ignore[no-any-return]

        step = correction(point)
        size = np.linalg.norm(step, axis=-1, keepdims=True)
        is_pending = size > 1e-15 * np.linalg.norm(point, axis=-1, keepdims=True)
        origin = point
        for damping in 0.5 ** np.arange(12):
            trial = origin - damping * step
            # Judged by the next correction, which does not depend on the equations' units.
            is_better = np.linalg.norm(correction(trial), axis=-1, keepdims=True) < size
            point = np.where(is_pending & is_better, trial, point)
            is_pending &= ~is_better
            if not is_pending.any():
                break
        if np.array_equal(point, origin):
            break
    return point
