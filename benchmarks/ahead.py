"""The look-ahead: against IPOPT's best, in campaigns, and beside acados and do-mpc."""

import os
import time

import numpy as np

from benchmarks.measuring import Command, row
from benchmarks.optimal import best_possible
from benchmarks.rivals import Acados, DoMpc, Problem
from hil import load_scenario, simulate_scenario
from hil.assembly.offline import plan_of

AIRCRAFT = {"run.rate_hz": 100, "controller.design": "sampled", "controller.horizon_s": 1}
LEAN = {"campaign.regret": False, "campaign.without_adaptation": False}
EXACT = {"plant.noise": False, "plant.parameters": {}, "run.delay_ticks": 0}
PROBLEMS = {
    "paper": AIRCRAFT | {"run.duration_s": 8, "plant.initial.alpha": "40 deg"},
    "swing-up": {"controller.horizon_s": 1},
    "reactor": {},
}
_SAME_COST = 1.02


def ahead_optimality():
    """Percent above IPOPT's least cost, through the filter, with no noise."""
    horizons = 0, 0.25, 1, 2
    row("case", "start, deg", "best possible", *(f"{each} s" for each in horizons))
    for name, settings in (("paper", AIRCRAFT), ("actuator", {})):
        for start in (25, 30, 35, 40, 45):
            flown = settings | {"plant.noise": False, "plant.initial.alpha": f"{start} deg"}
            scenarios = [load_scenario(name, flown | {"controller.horizon_s": h}) for h in horizons]
            best = best_possible(scenarios[-1])
            costs = [simulate_scenario(each).cost for each in scenarios]
            row(name, start, best, *(f"{100 * (cost / best - 1):.2f}" for cost in costs))


def ahead_campaigns():
    """1,000 flights of each."""
    row("scenario", "confidence", "law", "recovered", "kept its limit", "mean cost")
    for name in ("swing-up", "reactor"):
        for confidence in (0.99, 0.5):
            plan = plan_of(load_scenario(name, LEAN | {"controller.confidence": confidence}))
            laws = list(plan.variants.items())
            for law in laws if confidence == 0.5 else laws[:1]:
                plan.variants = dict([law])
                runs = plan.fly(list(range(1000)))
                outcomes, costs = zip(*(run.results[0] for run in runs), strict=True)
                kept = sum(run.checks[0][0] for run in runs)
                row(name, confidence, law[0], outcomes.count("recovered"), kept, np.mean(costs))


class Ours:
    """On the exact state. Its time is that of the controller's whole kernel, the law included."""

    def __init__(self, scenario):
        self.controller = scenario.controller()
        self.intervals = self.controller.planner.intervals.data[:-1].copy()

    def __call__(self, state):
        m, run = self.controller.memory, self.controller.kernel.run
        m.tick, m.modes[:, 0] = m.answered + 1, state
        began = time.perf_counter()
        run()
        self.spent_s = time.perf_counter() - began
        return m.command.copy()


class Flight:
    """Of a law that is told the true state."""

    def __init__(self, scenario, law):
        self.plant, self.law, self.rows, self.spent_us = scenario.plant(), law, [], []
        self.plant.step()

    def step(self):
        state = self.plant.memory.state.copy()
        self.rows.append((state, command := self.law(state)))
        self.spent_us.append(1e6 * self.law.spent_s)
        self.plant.step(command)

    def at(self, times_s):
        flown_s = self.plant.period_s * np.arange(len(self.rows))
        return [
            np.transpose([np.interp(times_s, flown_s, each) for each in np.transpose(table)]).copy()
            for table in zip(*self.rows, strict=True)
        ]


def together(*flights):
    """They take turns, a tenth of a flight at a time, so that a drifting host affects all."""
    for ticks in np.array_split(range(flights[0].plant.ticks), 10):
        for flight in flights:
            for _ in ticks:
                flight.step()
    return flights


def ahead_speed():
    """A tick, in µs. Each rival starts from our flight. The fastest at our cost is marked."""
    if "ACADOS_PACKAGE" not in os.environ:
        print("acados is left out: see benchmarks/rivals.py")
    row("problem", "solver", "intervals", "cost", "least margin", "mean", "p99", "mean over ours")
    for name, settings in PROBLEMS.items():
        scenario = load_scenario(name, settings | EXACT | {"controller.confidence": 0.5})
        (first,), problem = together(Flight(scenario, Ours(scenario))), Problem(scenario)
        grid, steps = first.law.intervals["length_s"], int(first.law.intervals["steps"].max())
        ticks = round(grid.sum() / scenario.period_s)
        short = Ours(scenario.varied(controller={"horizon_s": grid.sum() / 10}))
        laws = {("ours", len(grid)): Ours(scenario)}
        laws["ours, a tenth as far", len(short.intervals)] = short
        for lengths in (
            (grid, [scenario.period_s] * ticks) if "ACADOS_PACKAGE" in os.environ else ()
        ):
            for condensed in (len(lengths), 5):
                solver = Acados(problem, list(lengths), steps, first.at, condensed)
                laws[f"acados, condensed to {condensed}", len(lengths)] = solver
        for stride in (1, 2):
            solver = DoMpc(problem, stride * scenario.period_s, ticks // stride, first.at)
            laws["do-mpc", ticks // stride] = solver
        flights = together(*(Flight(scenario, law) for law in laws.values()))
        ours, best = flights[0], {}
        for (solver, _), flight in zip(laws, flights, strict=True):
            if flight.plant.memory.cost <= _SAME_COST * ours.plant.memory.cost:
                best.setdefault(solver.split(",")[0], []).append(np.mean(flight.spent_us))
        for (solver, count), flight in zip(laws, flights, strict=True):
            mean, margins = np.mean(flight.spent_us), [each.margin for each in flight.plant.results]
            mark = " *" * bool(mean == min(best.get(solver.split(",")[0], [None])))
            times = mean, np.percentile(flight.spent_us, 99), mean / np.mean(ours.spent_us)
            row(
                name, solver + mark, count, flight.plant.memory.cost, min(margins or [None]), *times
            )


def ahead_growth():
    """The aircraft at 1 kHz: a tick against the horizon, and a flight in real time."""
    brief = EXACT | {"controller.design": "sampled", "run.duration_s": 2}
    scenarios = {h: load_scenario("paper", brief | {"controller.horizon_s": h}) for h in (1, 2, 4)}
    flights = together(*(Flight(each, Ours(each)) for each in scenarios.values()))
    row("horizon, s", "intervals", "mean, µs", "for each interval")
    for horizon_s, flight in zip(scenarios, flights, strict=True):
        count, mean = len(flight.law.intervals), np.mean(flight.spent_us)
        row(horizon_s, count, mean, mean / count)
    flown = Command("run", "paper", **{"controller.horizon_s": 1}).result()
    print(f"\n{flown['missed']} of {flown['ticks']} missed; latency {flown['latency_us']}")


def multi_stage():
    """`reactor`, on the same draws and noise. do-mpc is told the true state, and we are not."""
    runs = int(os.environ.get("RUNS", 100))
    scenario = load_scenario("reactor", LEAN)
    plan, law = plan_of(scenario), DoMpc(Problem(scenario), scenario.period_s, 20, is_robust=True)
    row("runs", "our mean cost", "we keep it", "do-mpc's mean cost", "it keeps it", "we cost less")
    found = []
    for run in plan.fly(list(range(runs))):
        law.reset()
        drawn = load_scenario("reactor", plan.overrides(run.seed, run.drawn))
        (theirs,) = together(Flight(drawn, law))
        ours = run.results[0][1], run.checks[0][0]
        found.append((*ours, theirs.plant.memory.cost, theirs.plant.results[0].passed))
        if len(found) % 10 == 0:  # each takes do-mpc some ten seconds
            cost, kept, their_cost, they_kept = np.transpose(found)
            counts = [int(each.sum()) for each in (kept, they_kept, cost < their_cost)]
            row(len(found), cost.mean(), counts[0], their_cost.mean(), *counts[1:])


BENCHMARKS = (ahead_optimality, ahead_campaigns, ahead_speed, ahead_growth, multi_stage)
