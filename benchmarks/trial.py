"""Random models, flown by us and with scipy's Radau as the plant."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.measuring import row
from hil import load_scenario, simulate_scenario

KINDS = ("stiff", "badly scaled", "unobservable", "unstable")
_EXCUSES = "do not trust|no evidence|known only to"


@dataclass(frozen=True)
class Case:
    """x' and v' in plain units. The file has x, v, u and time in `units` of those."""

    rates: tuple[str, str]
    start: tuple[float, float]
    sensor: str = ""  # the one state that is read. By default both are
    order: int = 1
    rate_hz: float = 50.0
    duration_s: float = 8.0
    units: tuple[float, float, float, float] = (1.0, 1.0, 1.0, 1.0)

    def scenario(self):
        *sizes, second = self.units
        scales = dict(zip("xvu", sizes, strict=True))
        rates = [
            re.sub(r"\b[xvu]\b", lambda m: f"({m[0]}/{scales[m[0]]!r})", f) for f in self.rates
        ]
        lines = ['states = ["x", "v"]', 'inputs = ["u"]']
        lines += [
            f'dynamics.{k} = "({f})*{scales[k] / second!r}"'
            for k, f in zip("xv", rates, strict=True)
        ]
        lines += [f'measurements.y = "{self.sensor}"'] * bool(self.sensor)
        Path("model.toml").write_text("\n".join(lines))
        Path("scenario.toml").write_text('model = "model.toml"')
        x, v, u = (1 / (size**2 * second) for size in sizes)
        settings = {
            "run": {"rate_hz": self.rate_hz / second, "duration_s": self.duration_s * second},
            "plant.initial": {k: at * scales[k] for k, at in zip("xv", self.start, strict=True)},
            "controller": {"order": self.order, "Q": [x, v], "R": [u]},
        }
        return load_scenario("scenario.toml", settings)

    def by_radau(self):
        """Whether it recovers, its cost, and how far it grows. Filter and law are still ours."""
        scenario, sizes = self.scenario(), np.array(self.units[:2])
        ukf, controller, period_s = scenario.estimator(), scenario.controller(), 1 / self.rate_hz
        f = eval("lambda x, v, u: ({}, {}, x*x + v*v + u*u)".format(*self.rates), vars(np).copy())
        y, applied, pending, path = np.array([*self.start, 0.0]), [0.0], [0.0], [self.start]
        for tick in range(round(self.duration_s * self.rate_hz)):
            reading = (y[:2] * sizes)[["xv".index(k) for k in self.sensor or "xv"]]
            ukf.step(reading, applied, scenario.period_s * (tick > 0))
            command = controller.step(tick, ukf.modes, ukf.germs, ukf.deflection, pending)
            u = pending[0] / self.units[2]
            with np.errstate(all="ignore"):
                flown = solve_ivp(
                    lambda _, y, u=u: f(*y[:2], u), (0, period_s), y, "Radau", rtol=1e-6, atol=1e-9
                )
            y, applied, pending = flown.y[:, -1], pending, command
            path.append(y[:2])
            if not flown.success or np.abs(y[:2]).max() > 1e3 * np.abs(self.start).max():
                return False, np.nan, np.inf
        far, start = np.abs(path), np.abs(self.start)
        rms = np.sqrt(np.mean(far[-(len(far) // 10) :] ** 2, axis=0))
        kept = (start / (far.max(axis=0) + 1e-300)).max()
        return bool((rms <= 0.05 * kept * far.max(axis=0)).all()), y[2], 1 / kept


def random_case(kind, seed):
    random = np.random.default_rng([KINDS.index(kind), seed])

    def between(low, high):
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")

    k, c, b = between(0.3, 10), between(0.2, 3), between(0.5, 3)
    start = (
        between(0.2, 1.5) * random.choice([-1, 1]).item(),
        random.choice([0, between(0.1, 2)]).item(),
    )
    order = int(random.choice([0, 1, 1, 3]))
    if kind == "stiff":
        hard = between(1e2, 1e6)
        force = random.choice(
            [f"{hard}*x**3", f"{hard}*v**3", f"{hard / 100}*x**2*v", f"{hard / 50}*v"]
        )
        return Case(
            ("v", f"{b}*u - {k}*x - {c}*v - {force}"), (start[0] / 3, start[1]), "", min(order, 1)
        )
    if kind == "unobservable":
        leak = random.choice([0, between(0.001, 3)])
        return Case((f"v - {leak}*x", f"{b}*u - {c}*v - 0.2*v**3"), start, "v", order)
    spring = random.choice([f"{k}*sin(x)", f"{k / 4}*x + 0.1*x**3", f"{c}*(2 - x**2)*v - {k}*x"])
    case = Case(("v", f"{b}*u + {spring} - {c / 4}*v"), start, str(random.choice(["", "x"])), order)
    if kind == "unstable":
        return case
    return replace(case, units=tuple(between(1e-6, 1e6) for _ in range(4)))


def compare(case):
    """How our flight stands to Radau's, and how far the costs differ."""
    flight, (recovers, cost, growth) = simulate_scenario(case.scenario()), case.by_radau()
    if flight.outcome == "diverged":
        return ("both diverge" if growth > 100 else "wrong in silence"), 0.0
    error = abs(flight.cost / cost - 1) if np.isfinite(cost) else 0.0
    if recovers == (flight.outcome == "recovered") and error < 0.01:
        return ("both recover" if recovers else "neither recovers"), error
    is_excused = re.search(_EXCUSES, " ".join(flight.warnings))
    return ("differs, and says why" if is_excused else "wrong in silence"), error


def trial():
    """50 random models of each kind, against Radau."""
    results = "both recover", "neither recovers", "both diverge", "differs, and says why"
    row("kind", *results, "wrong in silence", "largest error in cost")
    for kind in KINDS:
        found, errors = zip(*(compare(random_case(kind, seed)) for seed in range(50)), strict=True)
        counts = Counter(found)
        wrong = [seed for seed, result in enumerate(found) if result == "wrong in silence"]
        row(kind, *(counts[result] for result in results), wrong or 0, max(errors))


BENCHMARKS = (trial,)
