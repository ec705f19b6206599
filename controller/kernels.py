"""The compiled controller: predict across the delay, then u = trim(ξ̂) + Σ U_k(X) Ψk(ξ̂).

The law arrives as tables: `tree` rows are (parent, variable) for each monomial, and `gains` rows
are that monomial's coefficients. So one compiled kernel serves every order.
"""

import numpy as np

from plant_sim.arrays import Floats, Integers
from plant_sim.jit import Equations, Record, kernel
from plant_sim.kernels import actuate, all_finite, clip, copy, count_steps, evaluate_basis, rk4

NORMAL, OUT_OF_RANGE, NOT_FINITE = 0, 1, 2


@kernel
def dot(x: Floats, y: Floats) -> float:
    """Four running sums, so that no addition waits for the one before."""
    a = b = c = d = 0.0
    for i in range(len(x) // 4):
        a += x[4 * i] * y[4 * i]
        b += x[4 * i + 1] * y[4 * i + 1]
        c += x[4 * i + 2] * y[4 * i + 2]
        d += x[4 * i + 3] * y[4 * i + 3]
    for i in range(len(x) // 4 * 4, len(x)):
        a += x[i] * y[i]
    return a + b + (c + d)


@kernel
def evaluate_law(m: Record, tree: Integers, gains: Floats, terms: Floats) -> None:
    """U from X. Each monomial is one product, shared by all the outputs."""
    terms[0] = 1.0
    for t in range(len(terms) - 1):  # indices that cannot be negative need no check
        terms[t + 1] = terms[np.uint64(tree[t + 1, 0])] * m.X[np.uint64(tree[t + 1, 1])]
    for k in range(len(m.U)):
        m.U[k] = dot(gains[k, 1:], terms[1:])


@kernel
def follow_parameters(m: Record) -> None:
    """Set Ψk(ξ̂), the parameters and the trim for m.germs. With no adaptation, ξ̂ is the mean."""
    is_usable = m.adapts and all_finite(m.germs)
    for i in range(len(m.germs)):
        m.trusted[i] = clip(m.germs[i], m.bulk[i]) if is_usable else 0.0
        m.parameters[i] = m.prior_means[i] + m.prior_stds[i] * (m.germs[i] if is_usable else 0.0)
    evaluate_basis(m, m.trusted)
    for i in range(len(m.trim)):
        m.trim[i] = 0.0
        for k in range(len(m.basis)):
            m.trim[i] += m.trim_modes[i, k] * m.basis[k]


@kernel
def feedback(m: Record, tree: Integers, gains: Floats, terms: Floats) -> int:
    """m.command from m.state, the higher m.modes and m.deflection. Return the status."""
    n, modes = m.modes.shape
    status = NORMAL
    for i in range(n):
        inside = clip(m.state[i], m.range[i])
        if inside != m.state[i]:
            status = OUT_OF_RANGE
        m.X[i * modes] = inside - m.trim[i]
        for k in range(1, modes):
            m.X[i * modes + k] = m.modes[i, k] if m.adapts else 0.0
    for row in range(len(m.actuated)):
        j = m.actuated[row]
        m.X[(n + row) * modes] = m.deflection[j] - m.trim[n + j]
    evaluate_law(m, tree, gains, terms)
    if not (all_finite(m.state) and all_finite(m.U) and all_finite(m.germs)):
        status = NOT_FINITE
    flies_law = status == NORMAL or (status == OUT_OF_RANGE and m.clamps)
    for j in range(len(m.command)):
        command = m.trim[n + j]
        for k in range(modes if flies_law else 0):
            command += m.U[j * modes + k] * m.basis[k]
        m.command[j] = clip(command, m.travel[j])
    return status


@kernel
def step_controller(
    dynamics: Equations, m: Record, tree: Integers, gains: Floats, terms: Floats, sent: Floats
) -> int:
    """Answer tick m.tick. `sent` keeps one command for each tick of delay to predict across."""
    delay = len(sent)
    for tick in range(max(m.answered + 1, m.tick - delay), m.tick):
        copy(sent[tick % delay], m.command)  # the plant holds the last command over a gap
    follow_parameters(m)
    copy(m.deflection, m.reported_deflection)
    for i in range(len(m.state)):
        m.state[i] = m.modes[i, 0]
    steps = count_steps(m, m.period)
    if delay:  # the plant reports the first command; only we know of those still on their way
        copy(sent[m.tick % delay], m.pending)
    for ahead in range(delay):
        for _ in range(steps):
            actuate(m, sent[(m.tick + ahead) % delay], m.period / steps)
            rk4(dynamics, m, m.state, m.parameters, m.period / steps)
    status = feedback(m, tree, gains, terms)
    if delay:
        copy(sent[m.tick % delay], m.command)
    m.answered = m.tick
    return status


@kernel
def close_loop(
    dynamics: Equations,
    plant: Record,
    m: Record,
    tree: Integers,
    gains: Floats,
    terms: Floats,
    sent: Floats,
    queue: Floats,
) -> None:
    """Answer the plant's tick in process. `queue` stands in for the ring: a row a tick of delay."""
    if len(queue):
        copy(plant.command, queue[plant.tick % len(queue)])
    m.tick = plant.tick
    copy(m.pending, plant.command)
    step_controller(dynamics, m, tree, gains, terms, sent)
    if len(queue):
        copy(queue[plant.tick % len(queue)], m.command)
    else:
        copy(plant.command, m.command)
