"""Corners at rest, sensors that feel the input, and series that do not converge."""

import numpy as np
import pytest
from harness import fly, hil
from models import flight_of, scenario_of, second_order
from scipy.signal import lti

from controller import design
from plant_sim import Model

BOAT = second_order("u - 0.3*v*abs(v)")
STICKY = second_order("u - x - 0.5*tanh(v/0.01)")


def test_quadratic_drag_is_designed_on_a_stated_stand_in():
    law = design(Model(BOAT), order=1, design="continuous")
    assert law.feedback.linear[0] == pytest.approx([-1, -np.sqrt(3)])
    for order in (1, 2, 3, 5):
        flight = flight_of(BOAT, plant__initial__x=1, controller__order=order)
        assert (flight.outcome, "abs(v) has a corner" in flight.warnings[0]) == ("recovered", True)


@pytest.mark.parametrize("corner", ["v*sqrt(v^2 + x^2)", "max(x, 0)^1.5"])
def test_other_corners_at_rest(corner):
    flight = flight_of(second_order(f"u - {corner}"), plant__initial__x=1, controller__order=3)
    assert (flight.outcome, "has a corner" in flight.warnings[0]) == ("recovered", True)


def test_dry_friction_flies_at_the_default_order():
    flight = flight_of(
        second_order("u - x - 0.5*sign(v)"), plant__initial__x=2, controller__order=None
    )
    assert abs(flight.states["x"][-1]) < 0.5 / np.sqrt(2)  # where friction holds spring and law


def test_a_default_order_is_lowered_and_a_stated_one_is_warned_of():
    lowered, linear = (
        flight_of(STICKY, plant__initial__x=2, controller__order=k) for k in (None, 1)
    )
    assert (lowered.cost, "lowered to order 1" in lowered.warnings[-1]) == (linear.cost, True)
    summary = fly("scenario.toml", plant__initial__x=2, controller__order=5).json
    assert (summary["outcome"], summary["warnings"][-1][-24:]) == (
        "diverged",
        "Set controller.order = 1",
    )


def test_an_accelerometer_feels_the_input():
    sensors = 'measurements = { position = "x", accel = "u - x - 0.1*v" }'
    flight = flight_of(second_order("u - x - 0.1*v", sensors), plant__initial__x=1)
    direct = flight_of(second_order("u - x - 0.1*v"), plant__initial__x=1)
    assert (flight.outcome, flight.cost) == ("recovered", pytest.approx(direct.cost, rel=1e-6))


def test_settling_and_overshoot_are_those_of_the_second_order_system():
    scenario_of(second_order("u - 4*x - 1.2*v", "tolerance.x = 0.05"))
    response = fly("scenario.toml", plant__initial__x=1, controller__order=0).json["response"]
    time, step = lti([4], [1, 1.2, 4]).step(T=np.arange(1001) / 100)
    assert response["overshoot"]["x"] == pytest.approx(
        np.exp(-np.pi * 0.3 / np.sqrt(0.91)), rel=1e-3
    )
    assert response["settling_time_s"] == pytest.approx(time[np.abs(1 - step) > 0.05][-1] + 0.01)


def test_design_shows_the_plain_gain_in_the_users_units():
    scenario_of(second_order("u", 'units = { x = "deg", u = "N m" }'))
    continuous = {"controller__design": "continuous", "controller__order": 1}
    text = hil("design", "scenario.toml", **continuous).stdout
    assert f"N m per deg {-np.radians(1):.4g}" in " ".join(text.split())
    assert "phase (deg)" in text
