"""The paper's experiments, and each of its claims beside what we measure."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from hil.studies.trajectory import Trajectory
from plant_sim.model.model import Model

STARTS_DEG = (25, 30)
ORDERS = (1, 2, 3, 5)
_HIGHER_START_DEG = 40
FLIGHTS = list(product((*STARTS_DEG, _HIGHER_START_DEG), (0, *ORDERS)))
_STALL_DEG = 20
_SETTLED_DEG = 1.0


class Claim(NamedTuple):
    claim: str
    measured: str
    reproduces: bool


@dataclass
class Experiments:
    model: Model
    flights: dict[tuple[int, int], Trajectory]  # FLIGHTS: by the start in degrees, and the order

    def table(self) -> list[dict[str, Any]]:
        return [
            {
                "start_deg": start,
                "order": order,
                "outcome": flight.outcome,
                "cost": flight.cost,
                "final_alpha_deg": float(self._alpha(start, order)[-1]),
                "xi": float(flight.estimates["xi"][-1]),
                "criterion_min": float(np.nanmin(flight.criterion)) if order else None,
            }
            for (start, order), flight in self.flights.items()
            if start in STARTS_DEG
        ]

    def claims(self) -> list[Claim]:
        alpha, elevator = (float(np.degrees(part[0])) for part in self.model.trim())

        def recovering(start: int) -> list[int]:
            return [k for k in ORDERS if self.flights[start, k].outcome == "recovered"]

        def last_time(start: int, order: int, above_deg: float) -> float:
            is_above = self._alpha(start, order) > above_deg
            return float(self.flights[start, order].time_s[is_above][-1])

        def listed(values: Sequence[float], form: str = ".2g") -> str:
            return ", ".join(format(value, form) for value in values) or "none"

        def lowest_criterion(start: int, orders: tuple[int, ...]) -> list[float]:
            return [float(np.nanmin(self.flights[start, k].criterion)) for k in orders]

        settled = [last_time(25, k, alpha + _SETTLED_DEG) for k in ORDERS]
        unstalled = [last_time(25, k, _STALL_DEG) for k in ORDERS]
        stuck = [float(self._alpha(30, k)[-1]) for k in (1, 2)]
        third, fifth = (last_time(30, k, _STALL_DEG) for k in (3, 5))
        ends = {key: abs(flight.estimates["xi"][-1]) for key, flight in self.flights.items()}
        errors = {start: float(np.mean([ends[start, k] for k in ORDERS])) for start in STARTS_DEG}
        failing = lowest_criterion(30, (1, 2))
        working = lowest_criterion(25, ORDERS) + lowest_criterion(30, (3, 5))
        return [
            Claim(
                "The trim is α = 2.47°, δe = −1.92°",
                f"{alpha:.4f}°, {elevator:.4f}°, at 30,000 ft",
                (round(alpha, 2), round(elevator, 2)) == (2.47, -1.92),
            ),
            Claim(
                "From 25°, orders 1, 2, 3 and 5 recover, in about 10 s",
                f"orders {listed(recovering(25))}; "
                f"within {_SETTLED_DEG:g}° of trim after {listed(settled)} s",
                recovering(25) == list(ORDERS) and 5 < min(settled) < max(settled) < 15,
            ),
            Claim(
                "From 25°, orders 3 and 5 leave the stall sooner",
                f"below {_STALL_DEG}° after {listed(unstalled)} s",
                max(unstalled[2:]) < min(unstalled[:2]),
            ),
            Claim(
                "From 30°, only orders 3 and 5 recover",
                f"orders {listed(recovering(30))}",
                recovering(30) == [3, 5],
            ),
            Claim(
                "From 30°, orders 1 and 2 settle deep in the stall",
                f"at {listed(stuck, '.1f')}°",
                min(stuck) > 2 * _STALL_DEG,
            ),
            Claim(
                "From 30°, order 5 is slightly faster than order 3",
                f"below {_STALL_DEG}° after {fifth:.2f} s against {third:.2f} s",
                fifth < third,
            ),
            Claim(
                "From above 30°, the results are similar",
                f"from {_HIGHER_START_DEG}°, orders {listed(recovering(_HIGHER_START_DEG))}",
                recovering(_HIGHER_START_DEG) == [3, 5],
            ),
            Claim(
                "ξ is estimated better from 30° than from 25°",
                f"mean error {errors[30]:.2g} against {errors[25]:.2g}",
                errors[30] < errors[25],
            ),
            Claim(
                "From 30°, L goes negative under orders 1 and 2",
                f"lowest L {listed(failing)}",
                max(failing) < 0,
            ),
            Claim(
                "L is positive at all times in every flight that recovers",
                f"lowest L from {min(working):.2g} to {max(working):.2g}, with t = 0 included",
                min(working) > 0,
            ),
        ]

    def _alpha(self, start: int, order: int) -> np.ndarray:
        return np.degrees(self.flights[start, order].states["alpha"])
