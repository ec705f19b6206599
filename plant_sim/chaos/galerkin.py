"""The intrusive Galerkin system: a stochastic system as a deterministic one in its modes."""

import numpy as np

from plant_sim.algebra.monomials import monomials
from plant_sim.algebra.series import Series
from plant_sim.arrays import Floats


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
