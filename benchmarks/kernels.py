"""One step of the filter and of the law, called from Python."""

import time

import casadi
import numpy as np

from benchmarks.designs import chain
from benchmarks.measuring import row, side_by_side
from benchmarks.optimal import step_function
from controller import Controller, design
from estimator import Ukf
from hil import load_scenario, simulate_scenario
from plant_sim import load_model

_MPC_STEPS, _MPC_PERIOD_S = 40, 0.05
_QUIET = {"print_time": False}
_SQP = _QUIET | {
    "print_header": False,
    "print_iteration": False,
    "print_status": False,
    "qpsol": "qrqp",
}
_SQP |= {
    "qpsol_options": dict.fromkeys(
        ("print_header", "print_iter", "print_info", "error_on_fail"), False
    )
}
_SOLVERS = {
    "SQP with qrqp": ("sqpmethod", _SQP),
    "fatrop": (
        "fatrop",
        _QUIET | {"structure_detection": "auto", "fatrop": {"print_level": 0, "mu_init": 1e-6}},
    ),
    "IPOPT": (
        "ipopt",
        _QUIET | {"ipopt": {"print_level": 0, "sb": "yes", "warm_start_init_point": "yes"}},
    ),
}


def filter_step(ukf, model, period_s=1e-3):
    """Readings at trim, as plain lists, as a node passes them."""
    x, u = (part.tolist() for part in model.trim())
    ukf.step(x, u, 0)
    return lambda: ukf.step(x, u, period_s)


def law_step(controller, model):
    x, u = model.trim()
    modes = np.full(controller.memory.modes.shape, 0.001)
    modes[:, 0] = x + 0.1
    germs = np.full(len(model.parameters), 0.1)
    return lambda: controller.step(0, modes, germs, u, u)


def ukf():
    """A step with mode strengths, against filterpy on the same compiled model."""
    scenario = load_scenario()
    filters = scenario.estimator(), scenario.varied(estimator={"filter": "filterpy"}).estimator()
    ours, theirs = side_by_side(*(filter_step(each, scenario.model) for each in filters))
    row("compiled, µs", "filterpy, µs", "ratio")
    row(ours, theirs, theirs / ours)


def law():
    """The order-5 law against a warm step of nonlinear MPC, with no noise, at 20 Hz for the MPC."""
    scenario = load_scenario("paper", {"plant.noise": False})
    ours = law_step(scenario.controller(), scenario.model)
    row("MPC", "µs a step", "the law, µs", "ratio", "MPC's cost", "the law's")
    our_cost = simulate_scenario(scenario).cost
    for name, (plugin, options) in _SOLVERS.items():
        (before_us,), (step_us, cost) = side_by_side(ours), _fly_mpc(scenario, plugin, options)
        law_us = (before_us + side_by_side(ours)[0]) / 2
        row(name, step_us, law_us, step_us / law_us, cost, our_cost)


def _fly_mpc(scenario, plugin, options):
    """Multiple shooting, with the regulator's value at the end, started from the last solution."""
    step, (trim, u_trim) = step_function(scenario, _MPC_PERIOD_S, 2), scenario.model.trim()
    P = design(scenario.model, order=1, chaos_order=0).value.gradient().linear / 2
    start, x = casadi.SX.sym("start", 3), casadi.SX.sym("x", 3)
    variables, gaps, cost = [x], [], 0
    for k in range(_MPC_STEPS):
        u, following = casadi.SX.sym("u"), casadi.SX.sym("x", 3)
        reached, stage_cost = step(x, u, u)
        gaps += [following - reached, *([x - start] if k == 0 else [])]
        variables, cost, x = [*variables, u, following], cost + stage_cost, following
    problem = {"x": casadi.vertcat(*variables), "p": start, "g": casadi.vertcat(*gaps)}
    problem["f"] = cost + (x - trim).T @ P @ (x - trim)
    options = options | {"equality": [True] * problem["g"].numel()}
    solver = casadi.nlpsol("mpc", plugin, problem, options)
    plant = scenario.varied(run={"rate_hz": 1 / _MPC_PERIOD_S}).plant()
    plant.step()
    guess, times = {"x0": np.r_[np.tile(np.r_[trim, u_trim], _MPC_STEPS), trim]}, []
    for _ in range(plant.ticks):
        began = time.perf_counter()
        found = solver(p=plant.memory.state, lbg=0, ubg=0, **guess)
        times.append(time.perf_counter() - began)
        guess = {"x0": found["x"], "lam_g0": found["lam_g"]}
        plant.step([float(found["x"][3])])
    return 1e6 * float(np.median(times)), float(plant.memory.cost)


def growth():
    """How a tick's arithmetic grows, in µs, with prediction across one tick."""
    row("model", "states", "order", "chaos order", "terms", "filter", "controller")
    cases = [
        ("bwb", load_model("bwb"), *sizes)
        for sizes in ((1, 1), (3, 1), (5, 1), (7, 1), (5, 0), (5, 2), (5, 3))
    ]
    for name, model, order, chaos_order in [
        *cases,
        *(("chain", chain(n), 3, 0) for n in (4, 8, 16, 24)),
    ]:
        found = design(model, order=order, chaos_order=chaos_order)
        steps = (
            filter_step(Ukf(model, chaos_order=chaos_order), model),
            law_step(Controller(model, found), model),
        )
        row(
            name,
            len(model.states),
            order,
            chaos_order,
            found.feedback.space.size - 1,
            *side_by_side(*steps, rounds=5),
        )


BENCHMARKS = (ukf, law, growth)
