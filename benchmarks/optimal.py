"""CasADi's view of a scenario: the best possible flight, and a nonlinear MPC."""

import casadi
import numpy as np

from hil import simulate_scenario

_FUNCTIONS = {
    np.add: casadi.plus,
    np.subtract: casadi.minus,
    np.multiply: casadi.times,
    np.divide: casadi.rdivide,
    np.negative: lambda a: -a,
}
_SUBSTEP_S = 0.005


def symbolic_rates(model, x, u, parameters):
    slots = {
        f"{name}[{i}]": value
        for name, values in (("x", x), ("u", u), ("p", parameters))
        for i, value in enumerate(values)
    }
    for step in model.dynamics.steps:
        operands = [slots.get(operand, operand) for operand in step.operands]
        function = _FUNCTIONS.get(step.function) or getattr(casadi, step.function.__name__)
        slots[step.result] = function(*operands)
    return casadi.vertcat(*(slots.get(output, output) for output in model.dynamics.outputs))


def step_function(scenario, period_s, substeps, blends=lambda t: 1.0):
    """(state, first deflection, last deflection) -> (next state, cost), by RK4.

    The deflection is first + blends(t)·(last - first).
    """
    model, memory = scenario.model, scenario.plant().memory
    x, first, last = (
        casadi.SX.sym("x", len(model.states)),
        casadi.SX.sym("first"),
        casadi.SX.sym("last"),
    )

    def rates(t, y):
        u = first + blends(t) * (last - first)
        dx, du = y[:-1] - memory.trim_states, u - memory.trim_inputs[0]
        cost = dx.T @ memory.Q @ dx + memory.R[0, 0] * du**2
        return casadi.vertcat(
            symbolic_rates(model, casadi.vertsplit(y[:-1]), [u], memory.parameters.tolist()), cost
        )

    y, h = casadi.vertcat(x, 0), period_s / substeps
    for t in h * np.arange(substeps):
        k1 = rates(t, y)
        k2 = rates(t + h / 2, y + h / 2 * k1)
        k3 = rates(t + h / 2, y + h / 2 * k2)
        y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(t + h, y + h * k3))
    return casadi.Function("step", [x, first, last], [y[:-1], y[-1]])


def best_possible(scenario):
    """IPOPT's least cost over the commands, for the scenario's plant, rate, delay and limits.

    Through an actuator it chooses each tick's change of deflection, up to what the rate limit
    allows. That is smooth where the limit is not. It takes the change as a ramp, which is exact
    at the limit and off by under 3% of one tick's change below it.
    """
    model, run, (actuator,) = scenario.model, scenario.settings.run, scenario.model.actuators
    period_s, ticks = scenario.period_s, round(run.duration_s * run.rate_hz)
    blends = (lambda t: t / period_s) if actuator.has_state else (lambda t: 1.0)
    step = step_function(scenario, period_s, int(np.ceil(period_s / _SUBSTEP_S)), blends)
    start, (trim, (u_trim,)) = scenario.plant().memory.state, model.trim()

    problem = casadi.Opti()
    x, u = problem.variable(len(start), ticks + 1), problem.variable(1, ticks + 1)
    following, costs = step.map(ticks)(x[:, :-1], u[:-1], u[1:])
    problem.minimize(casadi.sum2(costs))
    problem.subject_to(
        [x[:, 1:] == following, x[:, 0] == start, u[: run.delay_ticks + 1] == u_trim]
    )
    if actuator.rate_limit:
        reach = actuator.rate_limit * period_s
        problem.subject_to(problem.bounded(-reach, u[1:] - u[:-1], reach))
    if actuator.travel:
        gain = -np.expm1(-period_s / actuator.lag_s) if actuator.lag_s else 1.0
        commands = u[:-1] + (u[1:] - u[:-1]) / gain
        problem.subject_to(problem.bounded(actuator.travel[0], commands, actuator.travel[1]))
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "max_iter": 500})

    # The problem is not convex, so start from trim and from our own flight, and keep the better.
    ours = simulate_scenario(scenario.varied(plant={"noise": False}))
    times, found = np.arange(ticks + 1) * period_s, []
    flown = [
        np.interp(times, ours.time_s, each)
        for each in (*ours.states.values(), *ours.inputs.values())
    ]
    for guess in (np.tile(np.r_[trim, u_trim][:, None], ticks + 1), np.array(flown)):
        problem.set_initial(x, guess[:-1])
        problem.set_initial(u, guess[-1])
        try:
            found.append(float(problem.solve().value(problem.f)))
        except RuntimeError:
            continue
    return min(found)
