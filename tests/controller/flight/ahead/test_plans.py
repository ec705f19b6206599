"""The look-ahead on a cart. All of these have one size, and so share their kernels."""

from statistics import NormalDist

import casadi
import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import flight_of, scenario_of, second_order

from controller import Controller, design
from estimator import Ukf
from plant_sim import InputError, Model

SURE = 0.5001  # with no noise and a known gain, it backs off by nothing


def cart(force="b*u", spread=1e-9, actuator="travel = 1, rate_limit = 8", size=1):
    return second_order(
        force,
        f'parameters.b = {{ distribution = "uniform", low = {1 - spread}, high = {1 + spread} }}\n'
        f"actuators.u = {{ {actuator} }}\n"
        f"sensors = {{ x.noise_std = {1e-5 * size}, v.noise_std = {1e-5 * size} }}\n"
        f"process_noise = {{ v = {1e-12 * size**2} }}\n",
    )


def ahead(**changes):
    return {
        "plant__noise": False,
        "plant__initial": {"x": -3},
        "controller__horizon_s": 3,
        "controller__limits": {"v": [-1, 0.8]},
        "controller__confidence": SURE,
        "controller__R": [0.1],
        "controller__rate_weight": {"u": 1e-4},
    } | changes


def least_cost():
    """IPOPT's, for the same cart. Its force ramps from tick to tick."""
    problem, h = casadi.Opti(), 0.01
    x, v, u = (problem.variable(1001) for _ in range(3))
    problem.subject_to([x[0] == -3, v[0] == 0, u[:2] == 0, v <= 0.8, problem.bounded(-1, u, 1)])
    problem.subject_to(problem.bounded(-8 * h, casadi.diff(u), 8 * h))
    problem.subject_to(casadi.diff(v) == h * (u[:-1] + u[1:]) / 2)
    problem.subject_to(casadi.diff(x) == h * v[:-1] + h * h * (2 * u[:-1] + u[1:]) / 6)
    rates = x**2 + v**2 + 0.1 * u**2
    problem.minimize(h * casadi.sum1(rates[:-1] + rates[1:]) / 2)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return problem.solve().value(problem.f)


def test_it_rides_a_limit_at_nearly_the_least_cost():
    flight = flight_of(cart(), **ahead())
    assert (flight.outcome, flight.warnings) == ("recovered", ())
    assert 0.79 < flight.states["v"].max() <= 0.8
    assert 1 <= flight.cost / least_cost() < 1.005


@settings(max_examples=4)
@given(st.integers(-6, 6), st.integers(-4, 4))
def test_units_do_not_matter(length_power, time_power):
    size, time = 10.0**length_power, 10.0**time_power
    actuator = f"travel = 1, rate_limit = {8 / time}"
    model = cart(f"{size / time}*b*u", actuator=actuator, size=size)
    model = model.replace('x = "v"', f'x = "v/{time}"')
    scaled = ahead(
        run__rate_hz=100 / time,
        run__duration_s=10 * time,
        plant__initial={"x": -3 * size},
        controller__horizon_s=3 * time,
        controller__limits={"v": [-size, 0.8 * size]},
        controller__Q=[size**-2] * 2,
        controller__rate_weight={"u": 1e-4 * time**2},
    )
    flight = flight_of(model, **scaled)
    assert all(limit.passed for limit in flight.limits)
    assert flight.cost / time == pytest.approx(flight_of(cart(), **ahead()).cost, rel=5e-3)


def test_from_beyond_a_limit_it_returns_as_fast_as_it_can_and_says_so():
    flight = flight_of(cart(), **ahead(plant__initial={"x": -6, "v": 1.8}))
    # A tick of delay, half the ramp to full force, and then 1 m/s at 1 m/s².
    assert flight.limits[1].failed_s == pytest.approx((0, 0.01 + 1 / 16 + 1), abs=0.02)
    assert flight.outcome == "recovered"
    assert "the start, at 1.8, breaks it" in flight.warnings[-1]
    assert "v ≤ 0.8 was broken by up to 1, first at the start and last at 1.0" in flight.warnings[0]


@pytest.mark.parametrize(
    ("force", "changes"),
    [
        ("b*u - 0.5*sign(v)", {"controller__horizon_s": 30, "run__duration_s": 3}),
        ("b*u", {"controller__horizon_s": 0.5, "controller__horizon_step_s": 0.5}),
        ("b*u", {"controller__limits": {"energy": [-np.inf, 0.32]}}),
    ],
    ids=["dry friction and a long horizon", "a coarse grid", "a term with no slope at rest"],
)
def test_a_limit_is_kept_with(force, changes):
    flight = flight_of(cart(force) + 'terms.energy = "v^2/2"', **ahead(**changes))
    assert 0.75 < flight.states["v"].max() <= 0.8


def test_a_limit_that_an_angle_would_wrap_past_is_refused():
    model = 'angles = ["x"]\n' + cart() + 'trim.fixed.x = "120 deg"'
    with pytest.raises(InputError, match=r"limits\.x: an angle is taken within half a turn"):
        scenario_of(model, **ahead(controller__limits={"x": ["-170 deg", "170 deg"]}))


def flown_by_hand(model, ticks, **options):
    """The controller and the plant after each tick, on the exact state and with no delay."""
    scenario = scenario_of(model, **ahead(run__delay_ticks=0, **options))
    controller, plant = scenario.controller(), scenario.plant()
    plant.step()
    for tick in ticks:
        m = plant.memory
        belief = np.c_[m.state, [0, 0]], [0], m.motion.deflection, m.command
        plant.step(controller.step(tick, *belief, posterior=np.zeros((3, 3))))
        yield controller, m


@pytest.mark.parametrize("actuator", ["rate_limit = 2", "rate_limit = 2, lag_s = 0.05"])
def test_the_actuator_does_just_what_is_planned(actuator):
    planned, real = [], [0.0]
    for controller, plant in flown_by_hand(cart(actuator=f"travel = 0.5, {actuator}"), range(500)):
        planned.append(controller.plan.inputs["u"][0])
        real.append(plant.motion.deflection[0])
        assert abs(plant.command[0]) <= 0.5
    assert real[1:] == pytest.approx(planned, abs=1e-4)
    assert max(np.diff(real)) == pytest.approx(0.02, rel=0.02)
    assert max(real) == pytest.approx(0.5, rel=0.01)


def test_the_grid_stands_still_in_time_even_over_lost_ticks():
    ticks, before = np.cumsum(np.random.default_rng(0).choice([1, 1, 1, 7], 200)).tolist(), set()
    for tick, (controller, _) in zip(ticks, flown_by_hand(cart(), ticks), strict=True):
        nodes = tick + np.rint(100 * controller.plan.time_s).astype(int)
        assert {node for node in before if node >= tick} <= set(nodes)
        assert len(nodes) == len(before or nodes)
        assert nodes[1] == tick + 1
        assert abs(nodes[-1] - tick - 300) <= np.diff(nodes).max()
        before = set(nodes)


def test_near_trim_it_is_the_linear_quadratic_regulator():
    lagging = cart(actuator="lag_s = 0.1")
    options = {"plant__initial": {"x": 1e-3}, "controller__rate_weight": {"u": 1e-9}}
    ((controller, _),) = flown_by_hand(lagging, [0], **options)
    least = control.lqr([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0.1)[1][0, 0]
    assert controller.plan.cost == pytest.approx(1e-6 * least, rel=0.02)


def test_where_no_plan_is_finite_the_law_flies():
    model = Model(cart("b*u + 1e-9*(sqrt(4 - v) - 2)"))
    law = design(model, order=1, rate_hz=100)
    wishes = {"horizon_s": 1, "limits": {"v": [-9, 9]}, "confidence": SURE}
    controller, alone = (Controller(model, law, delay_ticks=0, **each) for each in (wishes, {}))

    def commands(tick, v):
        belief = [[0.1, 0], [v, 0]], [0], [0], [0]
        return controller.step(tick, *belief, posterior=np.zeros(9)), alone.step(tick, *belief)

    ours, laws = commands(0, 4.5)
    assert (controller.status, controller.plan.is_flown, ours) == ("no plan", False, laws)
    for tick in range(1, 40):
        commands(tick, 0.1)
    assert (controller.status, controller.plan.is_flown) == ("normal", True)


def test_the_margin_is_the_spread_and_shrinks_as_the_filter_learns():
    model = Model(cart(spread=0.5, actuator="travel = 1, rate_limit = 1e9"))
    wishes = {"horizon_s": 0.1, "limits": {"v": [-1, 1]}, "confidence": 0.99, "delay_ticks": 0}
    controller, ukf = Controller(model, design(model, order=1, rate_hz=100), **wishes), Ukf(model)
    state, command, margins = np.array([-3.0, 0.0]), np.zeros(1), []
    for tick in range(5):
        ukf.step(state, command, 0.01 * bool(tick))
        belief = ukf.modes, ukf.germs, ukf.deflection, command
        command = controller.step(tick, *belief, posterior=ukf.posterior)
        state = state + 0.01 * np.array([state[1] + 0.0065 * command[0], 1.3 * command[0]])
        margins.append(controller.plan.margins["v"][0] / command[0])
    # Over the first tick, the spread of v is that of b, times the force and the tick.
    deviations = NormalDist().inv_cdf(1 - 0.01 / 10)
    assert margins[0] == pytest.approx(deviations * 0.01 * model.stds[0], rel=0.02)
    assert margins[-1] < margins[0] / 50
    with pytest.raises(InputError, match="posterior: limits with a confidence need"):
        controller.step(5, *belief)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"horizon_s": 0}, "controller.limits: a series law knows none"),
        ({"limits": {"w": [0, 1]}}, "controller.limits: unknown state or term 'w'"),
        ({"limits": {"u": [0, 1]}}, "controller.limits.u: an input's limits are its actuator's"),
        ({"limits": {"v": [1, -1]}}, "controller.limits.v: expected .* low below high"),
        ({"limits": {"v": 1}}, r"controller.limits.v: expected \[low, high\]"),
        ({"limits": {"v": [-np.inf, np.inf]}}, "controller.limits.v: it limits nothing"),
        ({"limits": {"v": [np.nan, 1]}}, "controller.limits.v: "),
        ({"horizon_s": 1e9}, "controller.horizon_s: it takes"),
        ({"confidence": 99}, "controller.confidence: "),
        ({"horizon_s": 1e5, "horizon_step_s": 0.01}, "controller.horizon_s: it takes over"),
    ],
)
def test_bad_wishes_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        scenario_of(
            cart(), **ahead(**{f"controller__{k}": v for k, v in keys.items()})
        ).controller()
