"""The two inner loops of series arithmetic. The tables are those of `Monomials`."""

from typing import NamedTuple

from plant_sim.arrays import Floats, Integers
from plant_sim.compiler.kernels import kernel


class Products(NamedTuple):
    """Monomial s times monomial t is table[rows[s] + t], up to the degree."""

    start: Integers
    rows: Integers
    table: Integers


class Tree(NamedTuple):
    start: Integers
    parent: Integers
    last: Integers


@kernel
def multiply_add(out: Floats, a: Floats, b: Floats, top: int, products: Products) -> None:
    """out += a·b, up to degree `top`. Zeros in `a` cost next to nothing."""
    start, rows, table = products
    for degree in range(top + 1):
        width = min(len(b), start[top - degree + 1])
        for s in range(start[degree], start[degree + 1]):
            factor = a[s]
            if factor != 0.0:
                row = rows[s]
                for t in range(width):
                    out[table[row + t]] += factor * b[t]


@kernel
def multiply(out: Floats, a: Floats, b: Floats, products: Products) -> None:
    """out[i] += a[i]·b[i]."""
    for i in range(len(out)):
        multiply_add(out[i], a[i], b[i], len(products.start) - 2, products)


@kernel
def compose(
    out: Floats, outer: Floats, tree: Tree, inner: Floats, products: Products, scratch: Floats
) -> None:
    """out[i] = outer[i](inner), by Horner's rule over the tree of outer's monomials.

    `inner` has no constant term, so what multiplies a monomial of degree d is needed only to
    degree top - d. That keeps the wide levels of the tree short.
    """
    (levels, parent, last), start = tree, products.start
    top = len(start) - 2
    deepest = min(len(levels) - 2, top)
    for i in range(len(out)):
        for level in range(deepest, -1, -1):
            sums, below = scratch[level % 2], scratch[(level + 1) % 2]
            first, width, narrow = levels[level], start[top - level + 1], start[top - level]
            for node in range(levels[level + 1] - first):
                for t in range(width):
                    sums[node * width + t] = 0.0
                sums[node * width] = outer[i, first + node]
            if level == deepest:
                continue
            for child in range(levels[level + 1], levels[level + 2]):
                into = sums[(parent[child] - first) * width :]
                source = (child - levels[level + 1]) * narrow
                factor = below[source : source + narrow]
                multiply_add(into, inner[last[child]], factor, top - level, products)
        for t in range(out.shape[1]):
            out[i, t] = scratch[0, t]
