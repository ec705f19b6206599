"""Orthonormal polynomials of a standardised germ: the Wiener-Askey table, and any other."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from plant_sim.arrays import Floats

MAX_DEGREE = 64


@dataclass(frozen=True)
class Recurrence:
    """b[k+1] ψ[k+1](z) = (z - a[k]) ψ[k](z) - b[k] ψ[k-1](z), with ψ[0] = 1 and b[0] = 0."""

    a: Floats
    b: Floats

    @property
    def degree(self) -> int:
        """The highest degree that exists: heavy tails have few finite moments."""
        return len(self.b) - 1

    def at(self, germ: Floats, degree: int) -> Floats:
        """ψ[0..degree] along a new last axis."""
        values = [np.zeros_like(germ), np.ones_like(germ)]
        for k in range(degree):
            above = (germ - self.a[k]) * values[-1] - self.b[k] * values[-2]
            values.append(above / self.b[k + 1])
        return np.stack(values[1:], axis=-1)

    def gauss(self, points: int) -> tuple[Floats, Floats]:
        """Nodes and weights, exact to degree 2·points - 1."""
        nodes = np.linalg.eigvalsh(np.diag(self.a[:points]) + np.diag(self.b[1:points], -1))
        # Christoffel's formula keeps the digits of tiny weights, which eigenvectors lose.
        return nodes, 1 / np.sum(self.at(nodes, points - 1) ** 2, axis=-1)


def recurrence_for(name: str, shapes: tuple[float, ...], unit: Any) -> Recurrence:
    """The polynomials of a scipy.stats distribution, frozen as `unit` with no shift or scale."""
    match name:
        case "norm":
            return hermite()
        case "uniform" | "beta":  # Legendre's are Jacobi's for Beta(1, 1)
            return _jacobi(*shapes or (1.0, 1.0))
        case "expon" | "gamma":
            return _laguerre(*shapes or (1.0,))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return _stieltjes(*_discretise(unit))


def hermite() -> Recurrence:
    k = np.arange(MAX_DEGREE + 1.0)
    return Recurrence(0 * k, np.sqrt(k))


def _laguerre(shape: float) -> Recurrence:
    k = np.arange(MAX_DEGREE + 1.0)
    return Recurrence(2 * k / np.sqrt(shape), np.sqrt(k * (k - 1 + shape) / shape))


def _jacobi(p: float, q: float) -> Recurrence:
    """For Beta(p, q). The mean is taken out of `a` by hand, so that nothing cancels."""
    k, s = np.arange(1.0, MAX_DEGREE + 1), p + q
    variance = p * q / (s * s * (s + 1))
    a = 2 * (q - p) * k * (k + s - 1) / (s * (2 * k + s) * (2 * k + s - 2))
    k = k[1:]
    m = 2 * k + s - 2
    b_squared = k * (k + p - 1) * (k + q - 1) * (k + s - 2) / (m * m * (m + 1) * (m - 1))
    return Recurrence(np.r_[0, a / np.sqrt(variance)], np.r_[0, 1, np.sqrt(b_squared / variance)])


def _discretise(unit: Any) -> tuple[Floats, Floats, Floats]:
    """A fine rule for the germ: nodes, weights, and 1 where a node ends an infinite tail.

    Panels lie between quantiles, which crowd at both ends to follow a singular density, and then
    grow along an infinite tail, where the high moments have their mass.
    """
    tail = np.r_[np.geomspace(1e-10, 2e-3, 36), np.linspace(4e-3, 0.5, 125)]
    edges = np.r_[unit.ppf(tail), unit.isf(tail[-2::-1])]
    mean, std = unit.mean(), unit.std()
    growth = 1.1 ** np.arange(1, 301)
    low, high = unit.support()
    edges = np.r_[
        [low] if np.isfinite(low) else mean + (edges[0] - mean) * growth[::-1],
        edges,
        [high] if np.isfinite(high) else mean + (edges[-1] - mean) * growth,
    ]
    offsets, panel_weights = np.polynomial.legendre.leggauss(16)
    half_widths = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + half_widths * (1 + offsets)
    weights = np.nan_to_num(unit.pdf(nodes), posinf=0.0) * half_widths * panel_weights
    is_end = np.zeros_like(nodes)
    kept = np.flatnonzero(weights.any(axis=1))
    is_end[kept[:2]], is_end[kept[-2:]] = np.isinf(low), np.isinf(high)
    nodes, weights, is_end = (array[kept].ravel() for array in (nodes, weights, is_end))
    return (nodes - mean) / std, weights / weights.sum(), is_end


def _stieltjes(nodes: Floats, weights: Floats, is_end: Floats) -> Recurrence:
    """Orthonormalise 1, z, z², ... on the rule, until a polynomial's mass runs off its end."""
    a, b = [], [0.0]
    rows = np.sqrt(weights)[None]
    while len(b) <= MAX_DEGREE:
        row = nodes * rows[-1]
        a.append(row @ rows[-1])
        for _ in range(2):  # once is not enough in floating point
            row -= (rows @ row) @ rows
        norm = float(np.linalg.norm(row))
        if not (row / norm) ** 2 @ is_end < 1e-6:
            break
        b.append(norm)
        rows = np.vstack([rows, row / norm])
    return Recurrence(np.array([*a, 0.0][: len(b)]), np.array(b))
