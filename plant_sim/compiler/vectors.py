"""Small kernels on vectors, which the others share."""

import math

import numpy as np

from plant_sim.arrays import Floats
from plant_sim.compiler.kernels import kernel

Vector = Floats | list[float]  # a message's lists are arrays to a kernel


@kernel
def copy(target: Vector, source: Vector) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def clip(value: float, bounds: Floats) -> float:
    """NaN passes through."""
    if value < bounds[0]:
        return float(bounds[0])
    return float(bounds[1]) if value > bounds[1] else value


@kernel
def near(angle: float, other: float) -> float:
    """The same angle, by whole turns as near to the other as it can be."""
    return float(angle + math.tau * np.rint((other - angle) / math.tau))


@kernel
def all_finite(values: Floats) -> bool:
    total = 0.0
    for i in range(len(values)):
        total += 0.0 * values[i]
    return total == 0.0


@kernel
def quadratic(weights: Floats, values: Floats, origin: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        for j in range(len(values)):
            total += (values[i] - origin[i]) * weights[i, j] * (values[j] - origin[j])
    return total


@kernel
def dot(x: Floats, y: Floats) -> float:
    """Four running sums, so that no addition waits for the one before."""
    a = b = c = d = 0.0
    for i in range(len(x) // 4):
        a += x[4 * i] * y[4 * i]
        b += x[4 * i + 1] * y[4 * i + 1]
        c += x[4 * i + 2] * y[4 * i + 2]
        d += x[4 * i + 3] * y[4 * i + 3]
    for i in range(len(x) // 4 * 4, len(x)):
        a += x[i] * y[i]
    return a + b + (c + d)


@kernel
def triangularise(rows: Floats, root: Floats) -> None:
    """root = the Cholesky factor of rows·rows', by modified Gram-Schmidt on `rows`, in place."""
    count, width = rows.shape
    for i in range(count):
        square = 0.0
        for k in range(width):
            square += rows[i, k] * rows[i, k]
        root[i, i] = math.sqrt(square)
        inverse = 1 / root[i, i] if square > 0.0 else 0.0
        for j in range(i + 1, count):
            product = 0.0
            for k in range(width):
                product += rows[j, k] * rows[i, k]
            root[j, i] = product * inverse
            share = root[j, i] * inverse
            for k in range(width):
                rows[j, k] -= share * rows[i, k]
