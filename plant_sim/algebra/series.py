"""Truncated power series in several variables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from plant_sim.algebra.elementary import RULES
from plant_sim.algebra.monomials import Monomials, monomials
from plant_sim.algebra.products import Tree, compose, multiply
from plant_sim.arrays import Floats
from plant_sim.compiler.binding import Kernel


class Series(NDArrayOperatorsMixin):
    """An array of polynomials, truncated at one degree, on which numpy's functions work.

    `coefficients[..., t]` multiplies monomial t of `space`. The other axes broadcast.
    """

    def __init__(self, space: Monomials, coefficients: ArrayLike) -> None:
        """Coefficients beyond the space are dropped, and missing ones are zero."""
        self.space = space
        given = np.asarray(coefficients, dtype=float)[..., : space.size]
        self.coefficients: Floats = np.zeros((*given.shape[:-1], space.size))
        self.coefficients[..., : given.shape[-1]] = given

    @classmethod
    def variables(cls, count: int, degree: int) -> Series:
        """The vector of the variables themselves."""
        return cls(monomials(count, degree), np.eye(count, count + 1, 1))

    @classmethod
    def stack(cls, space: Monomials, rows: Sequence[Series | ArrayLike]) -> Series:
        """Join series and constants along a new first axis."""
        return cls(space, np.broadcast_arrays(*(_lift(space, row).coefficients for row in rows)))

    @property
    def constant(self) -> Floats:
        return self.coefficients[..., 0]

    @property
    def linear(self) -> Floats:
        """The Jacobian at the origin."""
        return self.coefficients[..., self.space.of_degree(1)]

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, index: Any) -> Series:
        return Series(self.space, self.coefficients[index])

    def __iter__(self) -> Iterator[Series]:
        return (self[index] for index in range(len(self)))

    def __call__(self, points: ArrayLike) -> Floats:
        """Evaluate at points[..., variable]. The points' axes come first in the result."""
        values = self.space.at(np.asarray(points, dtype=float))
        return np.tensordot(values, self.coefficients, (-1, -1))

    def to_degree(self, degree: int) -> Series:
        return Series(monomials(self.space.variables, degree), self.coefficients)

    def part(self, degree: int) -> Series:
        """The terms of exactly this degree."""
        return Series(self.space, self.coefficients * (self.space.degrees == degree))

    def sum(self) -> Series:
        """The sum along the first axis."""
        return Series(self.space, self.coefficients.sum(axis=0))

    def mixed(self, matrix: Floats) -> Series:
        """matrix @ self, along the first axis."""
        return Series(self.space, np.tensordot(matrix, self.coefficients, 1))

    def derivative(self, variable: int) -> Series:
        """The partial derivative, which is known to one degree less."""
        raised = self.space.times[:, variable]
        lower = monomials(self.space.variables, self.space.degree - 1)
        return Series(lower, self.coefficients[..., raised] * self.space.powers[raised, variable])

    def gradient(self) -> Series:
        """The partial derivatives, along a new first axis."""
        partials = [self.derivative(variable) for variable in range(self.space.variables)]
        return Series.stack(partials[0].space, partials)

    def compose(self, inner: Series) -> Series:
        """self(inner), where `inner` holds one series with no constant term for each variable."""
        if inner.coefficients.shape[:-1] != (self.space.variables,) or inner.constant.any():
            raise ValueError("compose needs one series for each variable, with no constant term")
        outer, space = self.space, inner.space
        rows = self.coefficients.reshape(-1, outer.size)
        out = np.zeros((len(rows), space.size))
        widest = max(map(np.multiply, np.diff(outer.start), space.start[:0:-1]))
        tree, scratch = Tree(outer.start, outer.parent, outer.last), np.empty((2, widest))
        Kernel(compose, out, rows, tree, inner.coefficients, space.products, scratch)()
        return Series(space, out.reshape(*self.coefficients.shape[:-1], space.size))

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **out: Any) -> Any:
        if method != "__call__" or out:
            return NotImplemented
        if function in RULES:
            return RULES[function](*operands)
        if function is np.negative:
            return Series(self.space, -self.coefficients)
        if function in (np.add, np.subtract):
            a, b = (_lift(self.space, each).coefficients for each in operands)
            return Series(self.space, function(a, b))
        if function is np.multiply:
            return self._times(operands[1] if operands[0] is self else operands[0])
        return NotImplemented

    def _times(self, other: Series | ArrayLike) -> Series:
        space = self.space
        if not isinstance(other, Series):
            return Series(space, self.coefficients * np.asarray(other)[..., None])
        # The kernel skips the zeros of its first factor.
        factors = sorted((self.coefficients, _lift(space, other).coefficients), key=_density)
        a, b = np.broadcast_arrays(*factors)
        out = np.zeros(a.shape)
        rows = [np.ascontiguousarray(array).reshape(-1, space.size) for array in (out, a, b)]
        Kernel(multiply, *rows, space.products)()
        return Series(space, out)


def _density(coefficients: Floats) -> float:
    return float(np.count_nonzero(coefficients) / max(coefficients.size, 1))


def _lift(space: Monomials, value: Series | ArrayLike) -> Series:
    if not isinstance(value, Series):
        return Series(space, np.asarray(value, dtype=float)[..., None])
    if (value.space.variables, value.space.degree) != (space.variables, space.degree):
        raise ValueError("the series differ in their variables or their degree")
    return value
