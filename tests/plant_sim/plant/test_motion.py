"""Steps that follow the state, and stay inside the model's domain."""

import re

import numpy as np
import pytest
from models import flight_of, scalar, scenario_of, second_order
from scipy.integrate import solve_ivp

from controller import propagate
from plant_sim import InputError, Model

TANK = (
    scalar("u - 0.5*sqrt(x)")
    + "\n[trim]\nfixed.x = 0.5\nfree.u = 0.3\n[actuators]\nu.travel = [0, 2]"
)


def test_a_spring_that_is_stiff_only_far_out():
    model = second_order("u - x - 1e6*x^3 - 2*v")
    flight = flight_of(model, plant__initial__v=50, controller__order=0)
    assert (flight.cost, flight.warnings) == (pytest.approx(625.02, abs=0.01), ())
    moments = propagate(Model(model), initial={"v": 50}, duration_s=0.1, points=2)

    def rates(_, y):
        return [y[1], -y[0] - 1e6 * y[0] ** 3 - 2 * y[1]]

    expected = solve_ivp(rates, (0, 0.1), [0, 50], "Radau", rtol=1e-9, atol=1e-9).y[:, -1]
    assert moments.mean[-1] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "start", "force", "push"),
    [
        ("1 - x - v*x/(1e-3 + x) + u", 1, "-v", 60),
        ("u - 1e-3*(exp(x/0.026) - 1)", 0.6, "-v", 0),
        ("0.1*(1 - x) - v*sqrt(x) + u", 1, "-v", 200),
    ],
    ids=["a pole just beyond 0", "a diode", "stiff at the domain's edge"],
)
def test_what_a_coarse_step_would_leap_over(rate, start, force, push):
    trim = float("1 - x" in rate)
    model = second_order(force, f"trim.fixed.x = {trim}", speed=rate)
    settings = {"run__rate_hz": 10, "controller__order": 0, "controller__Q": [1, 0]}
    flight = flight_of(model, plant__initial={"x": start, "v": push}, **settings)
    names = {"exp": np.exp, "sqrt": lambda x: np.sqrt(max(x, 0))}
    rates = eval(f"lambda t, x, v, _, u=0: [{rate}, {force}, (x - {trim})**2]", names)
    flown = solve_ivp(
        lambda t, y: rates(t, *y), (0, 10), [start, push, 0], "Radau", rtol=1e-7, atol=1e-12
    )
    assert flight.cost == pytest.approx(flown.y[2, -1], rel=1e-3)
    assert not re.search("trust|defined", " ".join(flight.warnings))


def test_small_errors_do_not_add_up_on_an_undamped_oscillation():
    settings = {"plant__initial__v": 1, "controller__order": 0, "run__duration_s": 200}
    assert flight_of(second_order("u - 1e4*x"), **settings).cost == pytest.approx(100.01, rel=3e-3)


def test_what_is_too_stiff_for_any_step_says_so():
    model = second_order("u - x - 3e6*v*x^2")
    flight = flight_of(
        model, plant__initial={"x": 1.5, "v": 1}, controller__order=0, run__duration_s=0.1
    )
    assert "do not trust" in " ".join(flight.warnings)


def test_a_tank_runs_dry_stays_dry_and_refills():
    """√x falls by t/4, so it is empty at 2.83 s."""
    scenario = scenario_of(TANK)
    plant, ukf, levels = scenario.plant(), scenario.estimator(), []
    for tick in range(1000):
        pump = [0.0] if tick <= 400 else scenario.model.trim().inputs
        ukf.step(plant.step(pump), pump, 0.01 * (tick > 0))
        levels.append([plant.memory.state[0], ukf.state[0]])
    expected = np.maximum(np.sqrt(0.5) - np.arange(401) / 400, 0) ** 2
    np.testing.assert_allclose(np.array(levels)[:401].T, [expected] * 2, atol=2e-3)
    np.testing.assert_allclose(np.array(levels)[:401, 0], expected, atol=1e-6)
    assert (np.min(levels, axis=0)[0] >= 0, levels[-1][0] > 0.4) == (True, True)
    draining = propagate(
        Model(scalar("-sqrt(x)", inputs="[]")), initial={"x": 1}, duration_s=3, points=4
    )
    assert draining.mean[:, 0] == pytest.approx([1, 0.25, 0, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("force", "reason"),
    [
        ("x + u", "x ran away|v ran away"),
        ("u + x + 0*log(3 - x)", r"dynamics.v: log\(3 - x\) is not defined"),
    ],
)
def test_a_divergence_names_its_state_or_its_expression(force, reason):
    flight = flight_of(
        second_order(force), plant__initial__x=1, controller__order=0, run__duration_s=20
    )
    assert flight.outcome == "diverged"
    assert re.match(reason, flight.warnings[0]), flight.warnings


def test_a_start_outside_the_domain_is_refused():
    with pytest.raises(InputError, match=r"plant.initial: dynamics.x: sqrt\(x\) is not defined"):
        scenario_of(TANK, plant__initial__x=-1)


def test_dry_friction_stops_where_the_closed_form_does():
    """Each half swing loses 1, so from 2.3 it turns at -1.3, and sticks at 0.3."""
    flight = flight_of(
        second_order("u - x - 0.5*sign(v)"), plant__initial__x=2.3, controller__order=0
    )
    assert flight.states["x"][-1] == pytest.approx(0.3, abs=1e-3)
    assert "do not trust" not in " ".join(flight.warnings)
