"""The intrusive Galerkin system: a stochastic system as a deterministic one in its modes."""

from collections.abc import Sequence

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.errors import InputError
from plant_sim.monomials import monomials
from plant_sim.program import Program, Step
from plant_sim.series import Series


def expand(program: Program, x: Sequence[Series], u: Sequence[Series], p: Floats) -> Series:
    """The Taylor series of a program's outputs. An expression that has none is named."""

    def require_series(step: Step, value: Series | Floats) -> None:
        if not np.isfinite(value.coefficients if isinstance(value, Series) else value).all():
            raise InputError(
                f"{step.origin} has no power series at trim: it has a corner there, or is not "
                "finite. Use a smooth form, such as tanh(v/0.01) for sign(v)"
            )

    # Adding zero gives an output that is constant the shape of the others.
    outputs = [output + 0 * x[0] for output in program(x, u, p, require_series)]
    return Series.stack(x[0].space, outputs)


def project(local: Series, basis: Floats, tests: Floats) -> Series:
    """Rewrite functions of z, known at quadrature nodes, as functions of z's modes Z.

    With z_i = Σ_j Z_ij Ψj, row (r, k) of the result is Σ_q tests[q, k] · local[r, q](z), where
    basis[q, j] is Ψj at node q. With tests = weight · Ψk that is the projection ⟨f_r Ψk⟩.
    Rows and variables are ordered by quantity, then by mode.
    """
    small, modes = local.space, basis.shape[1]
    space = monomials(small.variables * modes, small.degree)

    # Each monomial of Z arises from one monomial of z, in a multinomial number of ways.
    source = np.zeros(space.size, np.int64)
    ways = np.ones(space.size)
    for degree in range(1, space.degree + 1):
        level = space.of_degree(degree)
        parent, last = space.parent[level], space.last[level]
        source[level] = small.times[source[parent], last // modes]
        repeats = space.powers[parent, last] + 1
        ways[level] = ways[parent] * small.powers[source[level], last // modes] / repeats

    total = np.zeros((len(local), tests.shape[1], space.size))
    batch = max(1, 2_000_000 // space.size)
    for first in range(0, len(basis), batch):
        nodes = slice(first, first + batch)
        products = ways * space.at(np.tile(basis[nodes], small.variables))
        for row, coefficients in enumerate(local.coefficients):
            total[row] += tests[nodes].T @ (coefficients[nodes][:, source] * products)
    return Series(space, total.reshape(-1, space.size))
