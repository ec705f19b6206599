"""One improvement of the plan: fly it for its slopes, sweep, and fly the step until it pays."""

import math

from controller.flight.ahead.plan import Interval, PlanBlock
from controller.flight.ahead.series import SeriesTables, cost_to_go
from controller.flight.ahead.sweep import SETTLED
from controller.flight.ahead.walls import BARRIER, penalty_of, raise_walls
from controller.flight.step import ControllerBlock
from plant_sim.compiler.binding import Call
from plant_sim.compiler.blocks import Rows
from plant_sim.compiler.kernels import call, kernel
from plant_sim.compiler.vectors import all_finite, copy, dot, near

_TRIALS, _SHORTER, _SHORTEST = 4, 0.4, 1e-3
_NEGLIGIBLE = 1e-4  # of the cost: a step of less effort needs no trial


@kernel
def fly_plan(
    m: ControllerBlock, p: PlanBlock, intervals: Rows[Interval], cross: Call, series: SeriesTables
) -> None:
    """With p.trial_share of the step, under the plan's own gains."""
    last = len(intervals) - 1
    p.cost = p.penalty = 0.0
    copy(p.z, p.start)
    for at in range(last):
        it, p.at, before = intervals[at], at, p.cost
        if at and not p.has_gains:
            copy(p.z, it.z)
        is_laws = p.follows_law and it.start >= p.rival_start
        z, v = it.rival_z if is_laws else it.z, it.rival_v if is_laws else it.v
        gain = intervals[last].gain if is_laws and p.is_tail else it.gain
        for j in range(len(p.v)):
            p.v[j] = v[j] + p.trial_share * it.step[j] if p.trial_share else v[j]
            for i in range(len(p.z)):
                p.v[j] += gain[j, i] * (p.z[i] - z[i])
        copy(it.trial_z, p.z)
        call(cross)
        copy(it.trial_v, p.v)
        copy(it.trial_middle, p.middle)
        if p.differentiates:
            it.merit = p.cost - before
        else:
            p.penalty += it.length_s * penalty_of(p, it, p.values)
            if not p.cost + p.penalty < p.allowed:
                return
    copy(intervals[last].trial_z, p.z)
    after = cost_to_go(m, p, series)
    p.cost += after
    if p.differentiates:
        intervals[last].merit = after


@kernel
def keep_trial(intervals: Rows[Interval]) -> None:
    for at in range(len(intervals)):
        copy(intervals[at].z, intervals[at].trial_z)
        copy(intervals[at].v, intervals[at].trial_v)
        copy(intervals[at].middle, intervals[at].trial_middle)


@kernel
def take_slopes(
    m: ControllerBlock, p: PlanBlock, intervals: Rows[Interval], cross: Call, fly: Call
) -> None:
    """At trim, and along the plan."""
    for i in range(len(p.z)):
        for k in range(0 if all_finite(p.end_P[i]) else len(p.z)):
            copy(p.end_P[k], p.first_P[k])
        p.p[i] = 0.0
    p.differentiates, p.trial_share, p.at = True, 0.0, len(intervals) - 1
    copy(p.z, m.trim)
    copy(p.v, m.trim[len(p.middle) :])
    call(cross)
    for i in range(len(p.middle)):
        p.start[i] = near(p.start[i], intervals[0].z[i]) if p.is_angle[i] else p.start[i]
    call(fly)
    p.differentiates = False
    keep_trial(intervals)


@kernel
def take_small_step(intervals: Rows[Interval]) -> None:
    for at in range(len(intervals)):
        it = intervals[at]
        for j in range(len(it.v)):
            it.v[j] += it.step[j] + dot(it.gain[j], it.dz)
        for i in range(len(it.z)):
            it.z[i] += it.dz[i]


@kernel
def search(p: PlanBlock, intervals: Rows[Interval], fly: Call) -> None:
    """The longest share of the step that costs no more, but for what the walls waste."""
    waste = BARRIER * p.blur * p.cost
    p.trial_share = p.share
    for _ in range(_TRIALS):
        p.allowed = p.merit + p.trial_share * waste
        call(fly)
        if p.cost + p.penalty < p.allowed:
            keep_trial(intervals)
            p.merit, p.share = p.cost + p.penalty, 1.0
            return
        p.trial_share *= _SHORTER
    p.share = p.trial_share if p.trial_share > _SHORTEST else 1.0


@kernel
def improve(
    m: ControllerBlock,
    p: PlanBlock,
    intervals: Rows[Interval],
    cross: Call,
    fly: Call,
    spread: Call,
    sweep: Call,
) -> None:
    """From p.start. Afterwards, p.merit is finite if there is a plan."""
    take_slopes(m, p, intervals, cross, fly)
    is_whole, p.has_gains, p.merit = p.has_gains, True, math.inf
    p.plain_cost = p.cost
    if not math.isfinite(p.cost):
        return
    if p.deviations > 0.0:
        call(spread)
    merit = p.cost + raise_walls(m, p, intervals)
    call(sweep)
    if not math.isfinite(merit + p.effort):
        return
    p.merit = merit if is_whole else math.inf
    if is_whole and p.surprise < SETTLED and p.effort <= _NEGLIGIBLE * p.cost:
        take_small_step(intervals)
    else:
        search(p, intervals, fly)
