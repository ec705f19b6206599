"""The monomials of several variables up to a degree, and the index tables of their algebra."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from math import comb

import numpy as np

from plant_sim.algebra.products import Products
from plant_sim.arrays import Floats, Integers


def count_terms(variables: int, degree: int) -> int:
    """The number of monomials of at most `degree`, the constant included."""
    return comb(variables + degree, degree)


class Monomials:
    """1, x, y, x², xy, y², ...: by degree, so that truncating a series takes a prefix.

    Monomial t is monomial `parent[t]` times variable `last[t]`, the highest that it holds.
    Those of degree d are `start[d]:start[d + 1]`.
    """

    def __init__(self, variables: int, degree: int) -> None:
        self.variables, self.degree = variables, degree
        self.start = np.array([0] + [count_terms(variables, d) for d in range(degree + 1)])
        self.size = int(self.start[-1])
        self.degrees = np.repeat(np.arange(degree + 1), np.diff(self.start))
        self.parent = np.zeros(self.size, np.int64)
        self.last = np.zeros(self.size, np.int64)
        # Monomial t times a variable v >= last[t] is monomial _children[t] + v.
        self._children = np.zeros(self.size, np.int64)
        for d in range(degree):
            parents, children = self.of_degree(d), self.of_degree(d + 1)
            counts = variables - self.last[parents]
            self._children[parents] = children.start + np.cumsum(counts) - variables
            self.parent[children] = np.repeat(np.arange(parents.start, parents.stop), counts)
            indices = np.arange(children.start, children.stop)
            self.last[children] = indices - self._children[self.parent[children]]

    def of_degree(self, degree: int) -> slice:
        return slice(int(self.start[degree]), int(self.start[degree + 1]))

    @cached_property
    def powers(self) -> Integers:
        """powers[t, v]: the exponent of variable v in monomial t."""
        powers = np.zeros((self.size, self.variables), np.int8)
        for d in range(1, self.degree + 1 if self.variables else 0):
            level = self.of_degree(d)
            powers[level] = powers[self.parent[level]]
            powers[np.arange(level.start, level.stop), self.last[level]] += 1
        return powers  # type: ignore[return-value]

    @cached_property
    def times(self) -> Integers:
        """times[t, v]: monomial t times variable v, for every t below the top degree."""
        variable = np.arange(self.variables)
        times = self._children[: self.start[-2], None] + variable
        for d in range(1, self.degree):
            level = self.of_degree(d)
            last = self.last[level, None]
            reordered = self._children[times[self.parent[level]]] + last
            times[level] = np.where(variable < last, reordered, times[level])
        return times

    @cached_property
    def products(self) -> Products:
        blocks = [np.arange(self.size)[None]]
        for d in range(1, self.degree + 1):
            level = self.of_degree(d)
            width = self.start[self.degree - d + 1]
            parents = blocks[-1][self.parent[level] - self.start[d - 1], :width]
            blocks.append(self.times[parents, self.last[level, None]])
        widths = self.start[self.degree - self.degrees + 1]
        table = np.concatenate([block.ravel() for block in blocks])
        return Products(self.start, np.cumsum(widths) - widths, table)

    def spell(self, term: int, names: Sequence[str], times: str) -> str:
        pairs = zip(names, self.powers[term], strict=True)
        return times.join(name + f"^{power}" * int(power > 1) for name, power in pairs if power)

    def at(self, points: Floats) -> Floats:
        """The value of every monomial at points[..., variable]."""
        values = np.ones((*points.shape[:-1], self.size))
        for d in range(1, self.degree + 1):
            level = self.of_degree(d)
            values[..., level] = values[..., self.parent[level]] * points[..., self.last[level]]
        return values


@lru_cache(maxsize=64)
def monomials(variables: int, degree: int) -> Monomials:
    """The shared tables for one size."""
    return Monomials(variables, degree)
