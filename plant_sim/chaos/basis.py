"""The polynomial chaos basis of several independent germs, and quadrature over them."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from plant_sim.algebra.monomials import count_terms, monomials
from plant_sim.arrays import Floats, Integers
from plant_sim.chaos.distributions import Distribution
from plant_sim.compiler.blocks import Block, floats, integers
from plant_sim.compiler.kernels import kernel
from plant_sim.errors import InputError, whole

MAX_CHAOS_ORDER = 30
MAX_MODES = 2_000
MAX_NODES = 20_000
_AMPLE_NODES = 1_000


class BasisTables(Block):
    a: Floats = floats("germs", "degrees")  # each germ's `Recurrence`
    b: Floats = floats("germs", "degrees")
    indices: Integers = integers("modes", "germs")  # each germ's degree in each Ψk
    factors: Floats = floats("germs", "degrees")  # each germ's polynomials, at the last point
    values: Floats = floats("modes")  # Ψk there


@kernel
def evaluate_basis(m: BasisTables, germs: Floats) -> None:
    for i in range(len(germs)):
        below, value = 0.0, 1.0
        for k in range(m.a.shape[1] - 1):
            above = (germs[i] - m.a[i, k]) * value - m.b[i, k] * below
            below, value = value, above / m.b[i, k + 1]
            m.factors[i, k + 1] = value
    for k in range(len(m.values)):
        value = 1.0
        for i in range(len(germs)):
            value *= m.factors[i, m.indices[k, i]]
        m.values[k] = value


class ChaosBasis:
    """Orthonormal polynomials Ψ₀ = 1, Ψ₁, ... of the germs, up to a total degree `order`.

    Ψk is the product over germs i of that germ's polynomial of degree `indices[k, i]`.
    """

    def __init__(self, distributions: Mapping[str, Distribution], order: int) -> None:
        order = whole("chaos_order", order, 0, MAX_CHAOS_ORDER)
        self.distributions = dict(distributions)
        self.order = order if distributions else 0
        self.size = count_terms(len(distributions), self.order)
        if self.size > MAX_MODES:
            raise InputError(
                f"chaos_order: {order} in {len(distributions)} uncertain quantities has "
                f"{self.size:,} modes, and the limit is {MAX_MODES:,}; lower it"
            )
        self._recurrences = [each.recurrence for each in distributions.values()]
        for name, recurrence in zip(distributions, self._recurrences, strict=True):
            if order and order >= recurrence.degree:
                cause = f"the distribution of {name} has too few finite moments for {order}"
                highest = max(recurrence.degree - 1, 0)
                raise InputError(f"chaos_order: {cause}; lower it to {highest}")
        self.indices = monomials(len(distributions), self.order).powers.astype(np.int64)
        self.means = np.array([each.mean for each in distributions.values()])
        self.stds = np.array([each.std for each in distributions.values()])

    def __call__(self, germs: Floats) -> Floats:
        """Every Ψk at germs[..., i], along the last axis."""
        values = np.ones((*germs.shape[:-1], self.size))
        for i, recurrence in enumerate(self._recurrences):
            values *= recurrence.at(germs[..., i], self.order)[..., self.indices[:, i]]
        return values

    def values(self, germs: Floats) -> Floats:
        """The uncertain quantities at germs[..., i]."""
        return np.asarray(self.means + self.stds * germs)

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        """Germs and weights of a Gauss rule that is exact to `degree` in each germ.

        With many germs or heavy tails it is coarser, but always keeps the basis orthonormal.
        """
        count = len(self._recurrences)
        affordable = int(_AMPLE_NODES ** (1 / max(count, 1)) + 1e-9)
        points = max(self.order + 1, min(degree // 2 + 1, affordable))
        if points**count > MAX_NODES:
            raise InputError(
                f"chaos_order: {self.order} in {count} uncertain quantities needs "
                f"{points**count:,} quadrature nodes, and the limit is {MAX_NODES:,}; lower it"
            )
        return tensor_rule([r.gauss(min(points, max(r.degree, 1))) for r in self._recurrences])

    def tables(self) -> BasisTables:
        germs, degrees = len(self._recurrences), self.order + 1
        return BasisTables(
            sizes={"germs": germs, "degrees": degrees, "modes": self.size},
            a=np.array([r.a[:degrees] for r in self._recurrences]),
            b=np.array([r.b[:degrees] for r in self._recurrences]),
            indices=self.indices,
            factors=np.ones((germs, degrees)),
            values=np.ones(self.size),
        )


def tensor_rule(rules: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """The product of one-dimensional rules: nodes[node, dimension] and weights[node]."""
    nodes = np.array(list(product(*(nodes for nodes, _ in rules))))
    return nodes, np.prod(list(product(*(weights for _, weights in rules))), axis=1)
