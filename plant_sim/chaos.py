"""The polynomial chaos basis of several independent germs, and quadrature over them."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.distributions import Distribution
from plant_sim.errors import InputError, whole
from plant_sim.monomials import count_terms, monomials

MAX_CHAOS_ORDER = 30
MAX_MODES = 2_000
MAX_NODES = 20_000
_AMPLE_NODES = 1_000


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
                raise InputError(
                    f"chaos_order: the distribution of {name} has too few finite moments "
                    f"for {order}; lower it to {max(recurrence.degree - 1, 0)}"
                )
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

    def tables(self) -> dict[str, np.ndarray]:
        """The fields that the `evaluate_basis` kernel reads and writes."""
        shape = (len(self._recurrences), self.order + 1)
        return {
            "basis_a": np.reshape([r.a[: shape[1]] for r in self._recurrences], shape),
            "basis_b": np.reshape([r.b[: shape[1]] for r in self._recurrences], shape),
            "basis_indices": self.indices,
            "basis_factors": np.ones(shape),
            "basis": np.ones(self.size),
        }


def tensor_rule(rules: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """The product of one-dimensional rules: nodes[node, dimension] and weights[node]."""
    nodes = np.array(list(product(*(nodes for nodes, _ in rules))))
    return nodes, np.prod(list(product(*(weights for _, weights in rules))), axis=1)
