"""The series law is the plan's rival. Where its flight costs less, that becomes the plan.

The law may be unstable on a coarse grid, so it is flown tick by tick, a few at each of ours. By
turns it takes over at once, and further ahead: a plan that comes near trim may have lost it again.
"""

import math

from controller.flight.ahead.grid import find_error
from controller.flight.ahead.improving import keep_trial
from controller.flight.ahead.plan import Interval, PlanBlock
from controller.flight.ahead.series import SeriesTables, ask_law, cost_to_go, take_gains
from controller.flight.ahead.walls import forget_forces, penalty_of
from controller.flight.step import ControllerBlock
from plant_sim.compiler.binding import Call
from plant_sim.compiler.blocks import Rows
from plant_sim.compiler.kernels import call, kernel
from plant_sim.compiler.vectors import copy, dot
from plant_sim.plant.motion import deflection_after

_CLEARLY = 0.98  # the law must win by more than two grids differ
_BY_FAR = 0.8


@kernel
def start_rival(m: ControllerBlock, p: PlanBlock, intervals: Rows[Interval]) -> None:
    """A tail begins where the rest of the plan costs most, for its distance from trim."""
    last = len(intervals) - 1
    now, end = intervals[0].start, intervals[last].start
    chosen, most, rest = 0, 0.0, intervals[last].merit
    for at in range(last - 1 if p.is_proven and not p.is_tail else 0, 0, -1):
        it = intervals[at]
        find_error(m, p, it)
        rest, usual = rest + it.merit, 0.01 * p.merit
        for i in range(len(p.z)):
            usual += p.error[i] * dot(p.end_P[i], p.error)
        if (it.start - now) * p.rival_steps >= end - it.start and rest > most * usual:
            chosen, most = at, rest / usual
    copy(p.rival_z, intervals[chosen].z if chosen else p.start)
    p.rival_start = p.rival_tick = intervals[chosen].start
    p.is_tail, p.rival_end, p.rival_merit, p.spent = chosen > 0, end, 0.0, 0.0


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
def try_rival(m: ControllerBlock, p: PlanBlock, intervals: Rows[Interval], fly: Call) -> bool:
    """Follow the law's flight on the plan's grid, from the state of now. Keep it if it pays."""
    last = len(intervals) - 1
    for at in range(last):
        if intervals[at].start >= p.rival_end:  # it was added meanwhile
            copy(intervals[at].rival_z, p.rival_z)
            copy(intervals[at].rival_v, m.trim[len(p.middle) :])
    p.follows_law, p.trial_share, p.allowed = True, 0.0, p.merit
    call(fly)
    p.follows_law = False
    if not p.cost + p.penalty < p.merit:
        return False
    keep_trial(intervals)
    p.merit, p.share = p.cost + p.penalty, 1.0
    for at in range(last):
        if intervals[at].start >= p.rival_start:
            forget_forces(intervals[at])
            for j in range(len(p.v) if p.is_tail else 0):
                copy(intervals[at].gain[j], intervals[last].gain[j])
    return True


@kernel
def race(
    m: ControllerBlock,
    p: PlanBlock,
    intervals: Rows[Interval],
    cross: Call,
    fly: Call,
    series: SeriesTables,
) -> int:
    """Fly the law a little further. Return 1 once the race is over."""
    if p.rival_tick < intervals[0].start:
        start_rival(m, p, intervals)
    to_beat = p.spent if p.merit < math.inf else math.inf
    for at in range(len(intervals) if p.merit < math.inf else 0):
        to_beat += intervals[at].merit if intervals[at].start >= p.rival_start else 0.0
    if p.merit < math.inf and intervals[0].start >= p.rival_start:
        p.spent += intervals[0].merit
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
    p.rival_tick, whole = -1, p.cost + cost_to_go(m, p, series)
    is_taken = whole < _CLEARLY * to_beat and try_rival(m, p, intervals, fly)
    if not p.is_tail:
        is_outdone = whole < (_BY_FAR if p.is_proven else _CLEARLY) * to_beat
        p.is_proven = is_taken or (p.merit < math.inf and not is_outdone)
    return 1
