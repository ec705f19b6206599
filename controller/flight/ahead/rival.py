"""The series law is the plan's rival. Where its flight costs less, that becomes the plan.

The law may be unstable on a coarse grid, so it is flown tick by tick, a few at each of ours. It
takes over at a node that is still ahead when it has finished, so that its verdict is not stale.
"""

import math

from controller.flight.ahead.grid import find_error
from controller.flight.ahead.plan import Interval, PlanBlock
from controller.flight.ahead.series import SeriesTables, ask_law, cost_to_go, take_gains
from controller.flight.ahead.walls import forget_forces, penalty_of
from controller.flight.step import ControllerBlock
from plant_sim.compiler.binding import Call
from plant_sim.compiler.blocks import Rows
from plant_sim.compiler.kernels import call, kernel
from plant_sim.compiler.vectors import copy, dot, quadratic
from plant_sim.plant.motion import deflection_after

_CLEARLY = 0.98  # the law must win by more than two grids differ
_NEARBY = 0.02  # of the law's cost: how far the plan may have moved the node that it took over at


@kernel
def start_rival(m: ControllerBlock, p: PlanBlock, intervals: Rows[Interval]) -> None:
    """Where the rest of the plan costs most, for its distance from trim. Or now, if it is new."""
    last = len(intervals) - 1
    now, end = intervals[0].start, intervals[last].start
    chosen, most, rest = 0, 0.0, intervals[last].merit
    for at in range(last - 1 if p.is_proven else 0, 0, -1):
        it = intervals[at]
        find_error(m, p, it)
        rest, usual = rest + it.merit, 0.01 * p.merit
        for i in range(len(p.z)):
            usual += p.error[i] * dot(p.end_P[i], p.error)
        if (it.start - now) * p.rival_steps >= end - it.start and rest > most * usual:
            chosen, most = at, rest / usual
    copy(p.rival_z, intervals[chosen].z if chosen else p.start)
    p.rival_start = p.rival_tick = intervals[chosen].start
    p.rival_end, p.rival_merit = end, 0.0


@kernel
def fly_tick(m: ControllerBlock, p: PlanBlock, it: Interval, cross: Call) -> None:
    """Under the command in p.v. Keep the end of a deflection that moves, or else its mean."""
    for j in range(len(p.moves)):
        start, lag, limit = p.z[len(p.middle) + j], m.motion.lag[j], m.motion.rate_limit[j]
        p.v[j] = deflection_after(start, p.v[j], lag, limit, m.period)
    call(cross)
    p.cost += m.period * penalty_of(p, it, p.values)
    p.rival_tick += 1
    for j in range(len(p.v)):
        count = 1 if len(p.moves) and p.moves[j] else p.rival_tick - it.start
        it.rival_v[j] = p.v[j] if count == 1 else it.rival_v[j] + (p.v[j] - it.rival_v[j]) / count


@kernel
def take_over(m: ControllerBlock, p: PlanBlock, intervals: Rows[Interval]) -> None:
    for at in range(len(intervals)):
        it = intervals[at]
        if it.start >= p.rival_end:  # it was added meanwhile
            copy(it.z, p.z)
            copy(it.v, m.trim[len(p.middle) :])
        elif it.start >= p.rival_start:
            copy(it.z, it.rival_z)
            copy(it.v, it.rival_v)
        if it.start >= p.rival_start:
            forget_forces(it)
    p.merit, p.share, p.openness = p.cost, 1.0, 0.0


@kernel
def race(
    m: ControllerBlock, p: PlanBlock, intervals: Rows[Interval], cross: Call, series: SeriesTables
) -> int:
    """Fly the law a little further. Return 1 once the race is over."""
    if p.rival_tick < intervals[0].start:
        start_rival(m, p, intervals)
    to_beat, apart = 0.0 if p.merit < math.inf else math.inf, 0.0
    for at in range(len(intervals) if p.merit < math.inf else 0):
        to_beat += _CLEARLY * intervals[at].merit if intervals[at].start >= p.rival_start else 0.0
    take_gains(m, series)
    copy(p.z, p.rival_z)
    p.differentiates, p.at, p.cost, at = False, 0, p.rival_merit, 0
    for _ in range(p.rival_steps):
        if p.rival_tick < p.rival_end and p.cost < to_beat:
            while intervals[at + 1].start <= p.rival_tick:
                at += 1
            if p.rival_tick == intervals[at].start:
                copy(intervals[at].rival_z, p.z)
            ask_law(m, p, series)
            fly_tick(m, p, intervals[at], cross)
    copy(p.rival_z, p.z)
    p.rival_merit = p.cost
    if p.rival_tick < p.rival_end and p.cost < to_beat:
        return 0
    p.cost += cost_to_go(m, p, series)
    for at in range(len(intervals) if p.is_proven else 0):
        if intervals[at].start == p.rival_start:
            apart = quadratic(p.end_P, intervals[at].z, intervals[at].rival_z)
    if p.cost < to_beat and apart <= _NEARBY * p.cost and (p.openness < 1.0 or not p.is_proven):
        take_over(m, p, intervals)
    p.rival_tick, p.is_proven = -1, p.merit < math.inf
    return 1
