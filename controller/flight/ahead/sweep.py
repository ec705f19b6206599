"""The Gauss-Newton step, by Riccati's recursion."""

from controller.flight.ahead.crossing import add_weighted
from controller.flight.ahead.plan import Interval, PlanBlock
from controller.flight.ahead.walls import press, react
from plant_sim.compiler.blocks import Rows
from plant_sim.compiler.kernels import kernel
from plant_sim.compiler.vectors import copy, dot

_SWEEPS = 4
SETTLED = 0.7  # the surprise below which the walls' forces are taken to be right


@kernel
def gather(p: PlanBlock, it: Interval) -> None:
    """p.H and p.g: the cost of an interval, and of all that follows it, which is p.P and p.p."""
    for i in range(len(p.Q)):
        for k in range(len(p.Q)):
            p.P[i, k] += it.length_s / 6 * p.Q[i, k]
    for r in range(len(p.g)):
        total = it.gradient[r]
        for i in range(len(p.p)):
            total += it.F[i, r] * p.p[i]
        p.g[r] = total
        copy(p.H[r], it.hessian[r])
    add_weighted(p, it.F, p.P, 1.0, p.H)
    press(p, it)


@kernel
def eliminate(p: PlanBlock, it: Interval) -> None:
    """Gauss and Jordan, on the inputs. It leaves their step and gain, and the cost to go."""
    nz, w = len(p.z), len(p.g)
    for j in range(nz, w):
        inverse = 1.0 / p.H[j, j]
        for c in range(w):
            p.d[c] = p.H[j, c] * inverse
        pivot = p.g[j] * inverse
        for r in range(w):
            factor = p.H[r, j]
            p.g[r] -= factor * pivot
            for c in range(w):
                p.H[r, c] -= factor * p.d[c]
        copy(p.H[j], p.d)
        p.g[j] = pivot
    for j in range(w - nz):
        it.step[j] = -p.g[nz + j]
        for i in range(nz):
            it.gain[j, i] = -p.H[nz + j, i]
    for i in range(nz):
        p.p[i] = p.g[i]
        for k in range(i + 1):
            p.P[i, k] = p.P[k, i] = p.H[i, k]


@kernel
def go_forward(p: PlanBlock, intervals: Rows[Interval]) -> None:
    """Follow the step on the slopes, to see how large it is, and what the walls say to it."""
    nz, end = len(p.z), intervals[len(intervals) - 1]
    p.surprise = p.effort = 0.0
    for i in range(nz):
        intervals[0].dz[i] = 0.0
    for at in range(len(intervals) - 1):
        it = intervals[at]
        copy(p.d[:nz], it.dz)
        for j in range(len(it.v)):
            p.d[nz + j] = it.step[j] + dot(it.gain[j], it.dz)
        for i in range(nz):
            intervals[at + 1].dz[i] = dot(p.d, it.F[i])
        react(p, it)
        for r in range(len(p.d)):
            p.effort += p.d[r] * dot(it.hessian[r], p.d)
    for i in range(nz):
        p.effort += end.dz[i] * p.end_ratio * dot(p.end_P[i], end.dz)


@kernel
def sweep(p: PlanBlock, intervals: Rows[Interval]) -> None:
    """Each interval's step and gain; and again, a few times, while the walls' forces are far off.

    It begins with one more step of the recursion at trim, and so p.end_P follows the set points
    and the estimates.
    """
    last = len(intervals) - 1
    for again in range(_SWEEPS):
        for i in range(len(p.P)):
            copy(p.P[i], p.end_P[i])
        for at in range(last - min(again, 1), -1, -1):
            for i in range(len(p.P) if at == last - 1 else 0):
                copy(p.end_P[i], p.P[i])
                p.p[i] = p.end_gradient[i]
                for k in range(len(p.P)):
                    p.P[i, k] *= p.end_ratio
            gather(p, intervals[at])
            eliminate(p, intervals[at])
        go_forward(p, intervals)
        if p.surprise < SETTLED:
            return
