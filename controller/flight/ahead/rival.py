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
_BY_FAR = 0.85  # to fly in its place
_CLOSE, _BROKEN = 2.0, 5.0  # times the other's cost: a law is flown out, and a plan given up
_HURRY = 3  # while the law flies, no limit is kept


@kernel
def usual_cost(m: ControllerBlock, p: PlanBlock, it: Interval) -> float:
    """From an interval's start on, if the plant were linear."""
    find_error(m, p, it)
    total = 0.0
    for i in range(len(p.z)):
        total += p.error[i] * dot(p.end_P[i], p.error)
    return total


@kernel
def has_broken_down(m: ControllerBlock, p: PlanBlock, intervals: Rows[Interval]) -> bool:
    """Between races: whether the plan costs far more than the law did, and than news explains."""
    return p.plain_cost > _BROKEN * (p.law_merit + usual_cost(m, p, intervals[0]))


@kernel
def start_rival(m: ControllerBlock, p: PlanBlock, intervals: Rows[Interval]) -> None:
    """A tail begins where the rest of the plan costs most, for its distance from trim."""
    last = len(intervals) - 1
    now, end = intervals[0].start, intervals[last].start
    chosen, most, rest = 0, 0.0, intervals[last].merit
    for at in range(last - 1 if p.is_proven and not p.is_tail else 0, 0, -1):
        it = intervals[at]
        rest, usual = rest + it.merit, 0.01 * p.merit + usual_cost(m, p, it)
        if (it.start - now) * p.rival_steps >= end - it.start and rest > most * usual:
            chosen, most = at, rest / usual
    copy(p.rival_z, intervals[chosen].z if chosen else p.start)
    p.rival_start = p.rival_tick = intervals[chosen].start
    p.is_tail, p.rival_end, p.rival_merit = chosen > 0, end, 0.0
    p.spent, p.least_bar = 0.0, math.inf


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
def finish_rival(m: ControllerBlock, p: PlanBlock, intervals: Rows[Interval]) -> None:
    """It rests over the intervals that were added meanwhile."""
    for at in range(len(intervals)):
        if intervals[at].start >= p.rival_end:
            copy(intervals[at].rival_z, p.z)
            copy(intervals[at].rival_v, m.trim[len(p.middle) :])
    p.rival_tick = -1


@kernel
def become_rival(p: PlanBlock, intervals: Rows[Interval]) -> None:
    for at in range(len(intervals)):
        copy(intervals[at].z, intervals[at].rival_z)
        copy(intervals[at].v, intervals[at].rival_v)
        forget_forces(intervals[at])
    p.merit, p.share, p.has_gains, p.is_proven = p.cost, 1.0, False, False


@kernel
def try_rival(p: PlanBlock, intervals: Rows[Interval], fly: Call) -> bool:
    """Follow the law's flight on the plan's grid, from the state of now. Keep it if it pays."""
    last = len(intervals) - 1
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
def bar(p: PlanBlock, intervals: Rows[Interval]) -> float:
    """The plan's merit over the stretch that the law flies. Call it once a tick."""
    if not p.merit < math.inf:
        return math.inf
    merit = p.spent if p.is_tail else p.spent + p.merit
    for at in range(len(intervals) if p.is_tail else 0):
        merit += intervals[at].merit if intervals[at].start >= p.rival_start else 0.0
    if intervals[0].start >= p.rival_start:
        p.spent += intervals[0].merit
    p.least_bar = min(p.least_bar, merit)  # news since the race began is not the plan's fault
    return p.least_bar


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
    if p.rival_tick < intervals[0].start or (p.is_tail and not p.is_proven):
        start_rival(m, p, intervals)
    to_beat = bar(p, intervals)
    take_gains(m, series)
    copy(p.z, p.rival_z)
    p.differentiates, p.at, p.cost, at = False, 0, p.rival_merit, 0
    for _ in range(p.rival_steps if p.is_proven else _HURRY * p.rival_steps):
        if p.rival_tick < p.rival_end and p.cost < _CLOSE * to_beat:
            while intervals[at + 1].start <= p.rival_tick:
                at += 1
            if p.rival_tick == intervals[at].start:
                copy(intervals[at].rival_z, p.z)
            ask_law(m, p, series)
            fly_tick(m, p, intervals[at], cross)
    copy(p.rival_z, p.z)
    p.rival_merit = p.cost
    if p.rival_tick < p.rival_end and p.cost < _CLOSE * to_beat:
        return 0
    whole = p.cost = p.cost + cost_to_go(m, p, series)
    if not p.is_tail:
        p.law_merit = whole if whole <= _CLOSE * to_beat else math.inf
    finish_rival(m, p, intervals)
    if not whole < (_CLEARLY if p.is_proven else _BY_FAR) * to_beat:
        p.is_proven = p.merit < math.inf
    elif not p.is_proven:
        become_rival(p, intervals)
    else:
        is_taken = try_rival(p, intervals, fly)
        p.is_proven = p.is_tail or not whole < _BY_FAR * (p.merit if is_taken else to_beat)
    return 1
