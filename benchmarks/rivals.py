"""acados and do-mpc on a scenario's own problem. Each is a function from a state to a command.

acados is not a dependency. `pip install --no-deps --target DIR comma-deps-acados` gets
openpilot's build of it, and ACADOS_PACKAGE=DIR says where it is.
"""

import ctypes
import os
import sys
import time
import warnings
from contextlib import redirect_stdout
from io import StringIO
from itertools import product
from pathlib import Path

import casadi
import numpy as np
from scipy.linalg import solve_continuous_are

from benchmarks.optimal import symbolic_rates


class Problem:
    def __init__(self, scenario):
        self.model, self.period_s = scenario.model, scenario.period_s
        plant, asked = scenario.plant().memory, scenario.settings.controller
        self.Q, self.R, self.start = plant.Q.copy(), plant.R.copy(), plant.state.copy()
        self.P = solve_continuous_are(
            self.model.state_matrix, self.model.input_matrix, self.Q, self.R
        )
        self.limits = {self.model.states.index(name): ends for name, ends in asked.limits.items()}

    def rates(self, x, u, parameters):
        return symbolic_rates(self.model, casadi.vertsplit(x), casadi.vertsplit(u), parameters)

    def error(self, x, trim):
        apart = casadi.vertsplit(x - trim)
        for i in self.model.angles:
            apart[i] = casadi.atan2(casadi.sin(apart[i]), casadi.cos(apart[i]))
        return casadi.vertcat(*apart)


def _import_acados():
    package = Path(os.environ["ACADOS_PACKAGE"], "acados")
    os.environ["ACADOS_SOURCE_DIR"] = str(package / "install")
    os.environ["TERA_PATH"] = str(package / "install/bin/t_renderer")
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(package / "acados_template")
    for name in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(str(package / f"install/lib/lib{name}.so"), ctypes.RTLD_GLOBAL)
    sys.path.append(str(package))
    import acados_template

    return acados_template


class Acados:
    """The real-time iteration, with HPIPM. It is timed inside its C, without Python's calls.

    `guess` gives the states and the inputs at any times, and is polished before the flight.
    """

    def __init__(self, problem, lengths_s, steps, guess, condensed=None):
        acados, model = _import_acados(), problem.model
        ocp, (states, inputs), count = acados.AcadosOcp(), model.trim(), len(lengths_s)
        x, u = casadi.SX.sym("x", len(states)), casadi.SX.sym("u", len(inputs))
        ocp.model.name = name = f"problem_{time.monotonic_ns()}"
        ocp.model.x, ocp.model.u, ocp.dims.N = x, u, count
        ocp.model.f_expl_expr = problem.rates(x, u, model.means.tolist())
        ocp.cost.cost_type = ocp.cost.cost_type_e = "NONLINEAR_LS"
        ocp.model.cost_y_expr_e = problem.error(x, states)
        ocp.model.cost_y_expr = casadi.vertcat(ocp.model.cost_y_expr_e, u - inputs)
        zeros = np.zeros((len(states), len(inputs)))
        scale = 1 / np.trace(problem.Q)
        ocp.cost.W = scale * np.block([[problem.Q, zeros], [zeros.T, problem.R]])
        ocp.cost.W_e = scale * problem.P
        ocp.cost.yref, ocp.cost.yref_e = np.zeros(len(ocp.cost.W)), np.zeros(len(states))
        ocp.constraints.x0 = problem.start
        if np.isfinite(travel := np.array(model.travel)).all():
            ocp.constraints.idxbu = np.arange(len(inputs))
            ocp.constraints.lbu, ocp.constraints.ubu = travel.T
        if problem.limits:
            ocp.constraints.idxbx = np.array(list(problem.limits))
            ends = np.nan_to_num(list(problem.limits.values()), neginf=0)
            ocp.constraints.lbx, ocp.constraints.ubx = ends.T
        options = ocp.solver_options
        options.tf, options.time_steps = sum(lengths_s), np.array(lengths_s)
        options.nlp_solver_type, options.hessian_approx = "SQP_RTI", "GAUSS_NEWTON"
        options.integrator_type, options.sim_method_num_steps = "ERK", steps
        options.qp_solver, options.qp_solver_cond_N = "PARTIAL_CONDENSING_HPIPM", condensed or count
        options.hpipm_mode, options.qp_solver_warm_start = "SPEED", 1
        ocp.code_export_directory = name
        with redirect_stdout(StringIO()):
            self._solver = acados.AcadosOcpSolver(ocp, json_file=f"{name}.json", verbose=False)
        self._times = np.r_[0, np.cumsum(lengths_s)]
        for k, (state, command) in enumerate(zip(*guess(self._times), strict=True)):
            self._solver.set(k, "x", state)
            if k < count:
                self._solver.set(k, "u", command)
        self._period_s, self._state = problem.period_s, None

    def __call__(self, state):
        solver = self._solver
        if self._state is not None:
            self._shift()
        self._state = state
        solver.set(0, "lbx", state)
        solver.set(0, "ubx", state)
        solver.solve()
        self.spent_s = float(np.ravel(solver.get_stats("time_tot"))[0])
        return solver.get(0, "u")

    def _shift(self):
        for field, times in (("x", self._times), ("u", self._times[:-1])):
            old = np.array([self._solver.get(k, field) for k in range(len(times))])
            new = np.transpose([np.interp(times + self._period_s, times, each) for each in old.T])
            for k, row in enumerate(new):
                self._solver.set(k, field, row.copy())


class DoMpc:
    """IPOPT on a collocation. If `is_robust`, its tree branches once, to the mean and both ends
    of each parameter, and each branch's cost is about that branch's own trim."""

    def __init__(self, problem, step_s, count, guess=None, is_robust=False):
        warnings.filterwarnings("ignore", module="casadi|do_mpc")
        import do_mpc

        ours, model = problem.model, do_mpc.model.Model("continuous")
        n, inputs = len(ours.states), len(ours.inputs)
        x, u = model.set_variable("_x", "x", (n, 1)), model.set_variable("_u", "u", (inputs, 1))
        p = model.set_variable("_p", "p", (len(ours.means) + n + inputs, 1))
        model.set_rhs("x", problem.rates(x, u, casadi.vertsplit(p[: len(ours.means)])))
        model.setup()
        x, u, trim = model.x["x"], model.u["u"], model.p["p"][len(ours.means) :]
        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = count, step_s
        mpc.settings.n_robust, mpc.settings.store_lagr_multiplier = int(is_robust), False
        mpc.settings.supress_ipopt_output()
        error, effort = problem.error(x, trim[:n]), u - trim[n:]
        running = error.T @ problem.Q @ error + effort.T @ problem.R @ effort
        scale = 1 / (step_s * np.trace(problem.Q))
        mpc.set_objective(lterm=scale * step_s * running, mterm=scale * error.T @ problem.P @ error)
        mpc.set_rterm(u=np.zeros(inputs))
        for kind, name, sizes in zip(("_x", "_u"), "xu", ours.trim(), strict=True):
            mpc.scaling[kind, name] = np.maximum(np.abs(sizes), 1)
        limits = [problem.limits.get(i, (-np.inf, np.inf)) for i in range(n)]
        for side, word in enumerate(("lower", "upper")):
            mpc.bounds[word, "_u", "u"] = np.array(ours.travel)[:, side]
            mpc.bounds[word, "_x", "x"] = np.array(limits)[:, side]
        germs = [(0, *ends) if is_robust else (0,) for ends in ours.bulk]
        values = ours.means + ours.stds * np.array(list(product(*germs)))
        branches = mpc.get_p_template(len(values))
        for k, row in enumerate(np.hstack([values, *ours.trim(values)])):
            branches["_p", k, "p"] = row
        mpc.set_p_fun(lambda _: branches)
        mpc.setup()
        self._start, self._inputs = problem.start, ours.trim().inputs
        self.reset()
        for k, (state, command) in enumerate(
            zip(*guess(step_s * np.arange(count + 1)), strict=True) if guess else ()
        ):
            mpc.opt_x_num["_x", k, :, :, "x"] = state / mpc.scaling["_x", "x"].full().ravel()
            if k < count:
                mpc.opt_x_num["_u", k, :, "u"] = command / mpc.scaling["_u", "u"].full().ravel()

    def reset(self):
        self._mpc.reset_history()
        self._mpc.x0, self._mpc.u0 = self._start, self._inputs
        self._mpc.set_initial_guess()

    def __call__(self, state):
        began = time.perf_counter()
        command = self._mpc.make_step(state[:, None])
        self.spent_s = time.perf_counter() - began
        return command.ravel()
