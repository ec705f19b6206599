"""The time and the memory of a design."""

import time
import tracemalloc

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

from benchmarks.measuring import row
from controller.objective import Objective
from controller.synthesis.hjb import solve_hjb
from controller.synthesis.problem import galerkin_problem
from plant_sim import ChaosBasis, Model, Series, load_model


def chain(states):
    """Coupled pendulums with cubic springs, driven at one end."""
    count, lines = states // 2, []
    for i in range(count):
        pulls = "".join(
            f" + (x{j} - x{i}) + 0.2*(x{j} - x{i})**3" for j in (i - 1, i + 1) if 0 <= j < count
        )
        lines += [f'x{i} = "v{i}"', f'v{i} = "-sin(x{i}) - 0.1*v{i}{pulls}{" + u" * (i == 0)}"']
    names = [f"{kind}{i}" for i in range(count) for kind in "xv"]
    return Model(f'states = {names}\ninputs = ["u"]\n[dynamics]\n' + "\n".join(lines))


def solve(model, order, chaos_order, sampled=False, **options):
    """A whole design, with no cache."""
    basis, objective = (
        ChaosBasis(model.parameters, chaos_order),
        Objective.parse(model, None, None, None, None),
    )
    began = time.perf_counter()
    solution = solve_hjb(
        *galerkin_problem(model, basis, objective, order, 0.01, sampled),
        order,
        sampled=sampled,
        **options,
    )
    return solution, time.perf_counter() - began


def sparse():
    """The whole order-5 design for 12 modes, against SuperLU on its linear systems alone."""
    model, solving_s = load_model("bwb"), []

    def directly(residual, closed_loop, _):
        space = residual.space
        top, below = space.of_degree(space.degree), space.of_degree(space.degree - 1)
        raised = space.times[below]
        # x_i d/dx_i brings a monomial down a degree, and (Ax)_i brings it up again.
        values = (
            np.take_along_axis(space.powers[raised], np.arange(space.variables)[None, :, None], 2)
            * closed_loop
        )
        rows, columns = (
            np.broadcast_to(index - top.start, values.shape).ravel()
            for index in (raised[:, None], raised[..., None])
        )
        matrix, coefficients = (
            coo_array((values.ravel(), (rows, columns))).tocsc(),
            np.zeros(space.size),
        )
        matrix.eliminate_zeros()
        began = time.perf_counter()
        coefficients[top] = spsolve(matrix, -residual.coefficients[top])
        solving_s.append(time.perf_counter() - began)
        return Series(space, coefficients)

    solve(model, 2, 0)
    (ours, ours_s), (theirs, _) = solve(model, 5, 3), solve(model, 5, 3, solve_degree=directly)
    difference = (
        np.abs((ours.law - theirs.law).coefficients).max() / np.abs(ours.law.coefficients).max()
    )
    row("our whole design, s", "sparse solves, s", "ratio", "relative difference")
    row(ours_s, sum(solving_s), sum(solving_s) / ours_s, float(difference))


def sizes():
    """Time and peak array memory against size."""
    row("model", "state modes", "order", "terms of V", "continuous, s", "sampled, s", "MB")
    cases = [
        ("bwb", load_model("bwb"), *each)
        for each in ((5, 0), (5, 1), (5, 2), (5, 3), (3, 7), (5, 5))
    ]
    solve(cases[0][1], 2, 0)
    for name, model, order, chaos_order in [
        *cases,
        ("chain", chain(24), 3, 0),
        ("chain", chain(40), 3, 0),
    ]:
        tracemalloc.start()
        solution, continuous_s = solve(model, order, chaos_order)
        _, sampled_s = solve(model, order, chaos_order, sampled=True)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        row(
            name,
            solution.law.space.variables,
            order,
            solution.value.space.size,
            continuous_s,
            sampled_s,
            peak,
        )


BENCHMARKS = (sparse, sizes)
