"""The plan's grid. Its nodes stand still in time, so moving on a tick loses nothing of the plan.

Each tick drops the first interval and adds one node. Let 2^c be the largest power of two that
divides the tick's number. The new node halves the interval that is 4 × 2^c ticks ahead. Or, if 2^c
is as long as the longest interval, it adds one at the end. So the intervals double in length with
their distance, and their number never changes.
"""

import math

from controller.flight.ahead.plan import Interval, PlanBlock
from controller.flight.step import ControllerBlock
from plant_sim.compiler.blocks import Rows
from plant_sim.compiler.kernels import kernel
from plant_sim.compiler.vectors import copy, near

_NEAR = 4


def first_nodes(longest: int, ticks: int) -> list[int]:
    """At tick 0. `longest` is a power of two, and `ticks` is at least three of it, or it is 1."""
    finer = (k << c for c in range(longest.bit_length() - 1) for k in range(1, _NEAR, 2))
    return sorted({*range(0, ticks + longest, longest), *finer})


@kernel
def cut(m: ControllerBlock, p: PlanBlock, it: Interval, start: int, ticks: int) -> None:
    it.start, it.ticks, it.length_s = start, ticks, ticks * m.period
    for j in range(len(it.lead)):
        lag = m.motion.lag[j]
        it.reach[j] = -math.expm1(-it.length_s / lag) if lag > 0.0 else 1.0
        it.lead[j] = p.lead[j] / ticks if p.moves[j] else 1.0


@kernel
def halve(
    m: ControllerBlock, p: PlanBlock, first: Interval, second: Interval, following: Interval
) -> None:
    """`first` and `second` are both the interval that was."""
    n, half = len(p.middle), first.ticks // 2
    cut(m, p, second, first.start + half, half)
    cut(m, p, first, first.start, half)
    first.merit = second.merit = first.merit / 2
    for i in range(len(p.z)):
        second.z[i] = first.middle[i] if i < n else (first.z[i] + following.z[i]) / 2
        second.rival_z[i] = (first.rival_z[i] + following.rival_z[i]) / 2
    for i in range(n):
        first.middle[i] = (first.z[i] + second.z[i]) / 2
        second.middle[i] = (second.z[i] + following.z[i]) / 2
    for b in range(len(p.values)):
        for side in range(2):
            first.forces[b, side] = second.forces[b, side] = first.forces[b, side] / 2
    for j in range(len(p.moves)):
        if p.moves[j]:
            first.v[j], first.rival_v[j] = second.z[n + j], second.rival_z[n + j]


@kernel
def find_error(m: ControllerBlock, p: PlanBlock, it: Interval) -> None:
    """p.error: how far the interval starts from trim."""
    for i in range(len(p.z)):
        is_angle = i < len(p.middle) and p.is_angle[i]
        p.error[i] = (near(it.z[i], m.trim[i]) if is_angle else it.z[i]) - m.trim[i]


@kernel
def extend(m: ControllerBlock, p: PlanBlock, before: Interval, it: Interval, end: Interval) -> None:
    """`it` and `end` are both the end that was, which has the gain that follows the horizon."""
    end.start, it.merit = it.start + it.ticks, 0.0
    copy(it.middle, it.z)
    copy(it.margins, before.margins)
    find_error(m, p, it)
    for j in range(len(it.v)):
        it.v[j] = m.trim[len(p.middle) + j]
        for i in range(len(it.z)):
            it.v[j] += it.gain[j, i] * p.error[i]


@kernel
def move_on(m: ControllerBlock, p: PlanBlock, intervals: Rows[Interval]) -> None:
    now, last = intervals[1].start, len(intervals) - 1
    power = now & -now
    node = now + _NEAR * power if power < intervals[last].ticks else intervals[last].start + 1
    at = 0
    while at < last and intervals[at + 1].start < node:
        intervals[at] = intervals[at + 1]
        at += 1
    if at < last:
        halve(m, p, intervals[at - 1], intervals[at], intervals[at + 1])
    else:
        extend(m, p, intervals[max(at - 2, 0)], intervals[at - 1], intervals[at])
