"""A law over the range of its set points: designs on a grid, and straight lines between them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plant_sim.arrays import Floats, Integers
from plant_sim.compiler.binding import Kernel
from plant_sim.compiler.kernels import kernel


class Grid(NamedTuple):
    knots: Floats  # [set point, knot]
    counts: Integers  # of each one's knots
    places: Floats  # scratch: where each set point is among its knots


@kernel
def blend(setpoints: Floats, grid: Grid, nodes: Floats, out: Floats) -> None:
    """out = nodes[node], between those at the corners of the cell that the set points are in."""
    knots, counts, places = grid
    corners = 1
    for k in range(len(counts)):
        places[k], corners = 0.0, corners * min(counts[k], 2)
        for i in range(counts[k] - 1):
            share = (setpoints[k] - knots[k, i]) / (knots[k, i + 1] - knots[k, i])
            places[k] += min(max(share, 0.0), 1.0)
    for corner in range(corners):
        node, weight, sides = 0, 1.0, corner
        for k in range(len(counts)):
            if counts[k] > 1:
                knot = min(int(places[k]), counts[k] - 2) + sides % 2
                node, weight = node * counts[k] + knot, weight * (1.0 - abs(places[k] - knot))
                sides //= 2
        for i in range(out.shape[0]):
            for j in range(out.shape[1]):
                out[i, j] = weight * nodes[node, i, j] + (out[i, j] if corner else 0.0)


@dataclass(frozen=True)
class Schedule:
    knots: list[list[float]]  # by set point. There is only one where it changes nothing
    feedback: Floats  # [node, output, monomial], with the last set point running fastest
    value: Floats  # [node, monomial]
    error: float  # the largest share by which a gain was found to be off, between two knots

    def grid(self) -> Grid:
        counts = np.array([len(each) for each in self.knots])
        knots = [np.pad(each, (0, counts.max() - len(each))) for each in self.knots]
        return Grid(np.array(knots), counts, np.zeros(len(counts)))

    def at(self, setpoints: Floats) -> tuple[Floats, Floats]:
        """The coefficients of the feedback, and of the value."""
        found = []
        for nodes in (self.feedback, self.value[:, None]):
            found.append(np.zeros(nodes.shape[1:]))
            Kernel(blend, np.array(setpoints, float), self.grid(), nodes, found[-1])()
        return found[0], found[1][0]
