"""Set points, offsets, angles and plants that are not the model, flown in this process."""

from pathlib import Path

import control
import numpy as np
import pytest
from models import CAR, car

from benchmarks.bench_work import pi_law
from controller import Controller, design, load_law
from controller.analysis.margins import margins
from estimator import Ukf
from hil import load_scenario, simulate, simulate_scenario
from plant_sim import InputError, Model, load_model

SHIP = """
states = ["psi", "r"]
inputs = ["u"]
angles = ["psi"]
dynamics = { psi = "r", r = "u - r" }
measurements.compass = "atan2(sin(psi), cos(psi))"
trim.fixed.psi = "%s deg"
"""


@pytest.mark.parametrize("degrees", [4, 6])
def test_cruise_control_on_a_hill_beats_the_pi_law_and_leaves_no_offset(degrees):
    hill = {"start_s": 5, "ramp_s": 1, "parameters": {"slope": f"{degrees} deg"}}
    flight = simulate_scenario(car({"changes": [hill]}))
    errors, (v, throttle) = flight.states["v"] - 20, pi_law(degrees)
    peak_error, peak_throttle = np.abs(v - 20).max(), throttle.max()
    assert flight.outcome == "recovered"
    assert np.abs(errors).max() < peak_error
    assert flight.inputs["throttle"].max() <= peak_throttle
    assert (peak_throttle == 1) == (degrees == 6)
    assert abs(errors[-1]) < 1e-6


def test_a_long_time_at_the_stop_winds_nothing_up():
    hills = [{"start_s": t, "parameters": {"slope": f"{deg} deg"}} for t, deg in ((1, 8), (12, 2))]
    flight = simulate_scenario(car({"changes": hills}))
    assert np.mean(flight.inputs["throttle"] == 1) > 0.5
    assert flight.states["v"].min() < 18
    assert flight.states["v"].max() < 20.01


def test_a_plant_with_more_states_is_matched_by_name():
    Path("truth.toml").write_text("""
        states = ["pedal", "v"]
        inputs = ["throttle"]
        dynamics = { pedal = "(throttle - pedal) / 0.1", v = "(1800*pedal - drag*v^2)/mass - 0.3" }
        """)
    plant = {"plant.model": "truth.toml", "plant.constants.mass": "2 t", "plant.initial.pedal": 0.1}
    checks = [{"holds": "abs(pedal - throttle) < 1e-6", "start_s": -1}]
    flight = simulate_scenario(scenario := car(plant | {"checks": checks}))
    assert (flight.outcome, flight.checks[0].passed) == ("recovered", True)
    assert flight.inputs["throttle"][-1] == pytest.approx((0.4992 * 400 + 600) / 1800)
    assert flight.states["v"][-1] == pytest.approx(20, abs=1e-6)
    assert scenario.law.fingerprint == car().law.fingerprint


def test_a_true_plant_keeps_what_it_leaves_unsaid_and_cannot_move_the_target():
    truth = CAR.replace("travel = [0, 1]", "lag_s = 0.1")
    Path("truth.toml").write_text(
        truth.replace("free = { throttle", "free = { v = 9, throttle").replace('v = "speed"', "")
    )
    flown = car({"plant.model": "truth.toml"}).truth
    assert (flown.actuators[0].lag_s, flown.travel, flown.trim().states) == (0.1, [(0, 1)], [20])
    with pytest.raises(InputError, match=r"it changes what trim.fixed.v means"):
        car(
            {"plant.constants.share": 0.9},
            CAR.replace('v = "speed"', 'v = "share*speed"').replace(
                "[constants]", "[constants]\nshare = 1"
            ),
        )


def test_without_offset_free_an_error_in_the_model_stays_and_is_judged():
    flight = simulate_scenario(car({"plant.constants.drag": 6, "controller.offset_free": []}))
    assert flight.outcome == "not recovered"


def test_the_margins_hold_the_offsets():
    """The loop through the filter's offsets is stable for any more gain up to its margin."""
    scenario = car({"estimator.offset_time_s": 0.05})
    gain_up = margins(scenario.judge.loop)["throttle"].gain_up
    swings = []
    for share in (0.85, 1.15):
        Path("truth.toml").write_text(CAR.replace('"12 * 190', f'"{share * gain_up} * 12 * 190'))
        steady = {
            "plant.model": "truth.toml",
            "plant.noise": False,
            "estimator.outlier_patience": 0,
        }
        flight = simulate_scenario(car(steady | {"estimator.offset_time_s": 0.05}))
        swings.append(np.ptp(flight.inputs["throttle"][-200:]))
    assert swings[0] < 1e-6 < 1e-2 < swings[1]


def test_the_blended_law_is_the_lqr_at_any_set_point_and_has_no_bump():
    model, weights = load_model("maglev"), {"Q": {"z": 1e7, "v": 2e4}, "R": {"volts": 1}}
    design(model, order=1, chaos_order=0, design="continuous", **weights).save("law.json")
    law, gaps = load_law("law.json"), np.linspace(0.004, 0.01, 601)
    gains = np.array([law.at([gap]).feedback.linear[0] for gap in gaps])
    for gap, gain in zip(gaps[::37], gains[::37], strict=True):
        current = gap * np.sqrt(2 * 0.07 * 9.81 / 6.53e-5)
        A = [[0, 1, 0], [2 * 9.81 / gap, 0, -2 * 9.81 / current], [0, 0, -11 / 0.4125]]
        lqr = control.lqr(A, [[0], [0], [1 / 0.4125]], np.diag([1e7, 2e4, 0]), 1)[0][0]
        assert gain == pytest.approx(-lqr, rel=0.03)
    assert np.abs(np.diff(gains, axis=0) / gains[1:]).max() < 0.003


def test_a_loop_of_ones_own_takes_set_points_and_refuses_one_out_of_range():
    model = Model(CAR)
    law = design(model, order=1, rate_hz=100)
    ukf = Ukf(model, offset_time_s=0.2)
    controller, slew = (
        Controller(model, law, offset_free=["v"], slew=slew) for slew in (None, {"speed": (1, 2)})
    )
    v, applied, pending, aims = 20.0, model.trim().inputs, model.trim().inputs, []
    for tick in range(1500):
        given = {"speed": "90 km/h"} if tick == 10 else None
        ukf.step([v], applied, 0.01 * (tick > 0), given)
        belief = tick, ukf.modes, ukf.germs, ukf.deflection, pending
        command = controller.step(*belief, given, ukf.offsets)
        slew.step(*belief, given, ukf.offsets)
        aims.append(slew.memory.trim[0])
        if tick == 500:
            with pytest.raises(InputError, match="144 km/h is outside its range, 36 km/h to 108"):
                controller.step(*belief, {"speed": 40}, ukf.offsets)
        v, applied, pending = v + 0.01 * (model.rates([v], pending)[0] - 0.2), pending, command
    assert v == pytest.approx(25, abs=1e-4)
    assert [aims[k] for k in (9, 10, 110, 300)] == pytest.approx([20, 21.02, 23.02, 25])


@pytest.mark.parametrize(("start", "trim"), [(160, 180), (170, -170), (890, -170)])
def test_a_turn_through_south_costs_what_any_other_does(start, trim):
    def fly(start, trim):
        model = Model(SHIP % trim)
        law = design(model, order=1, rate_hz=100)
        return simulate(model, law, initial={"psi": f"{start} deg"})

    flight = fly(start, trim)
    assert (flight.outcome, flight.warnings) == ("recovered", ())
    assert flight.cost == pytest.approx(fly(70, 90).cost, rel=1e-9)
    assert np.degrees(flight.states["psi"][[0, -1]]) == pytest.approx([trim - 20, trim], abs=0.01)


def test_the_ball_steps_between_its_gaps_and_the_quadrotor_flies_its_waypoints():
    for name in ("maglev", "quadrotor"):
        flight = simulate_scenario(load_scenario(name))
        assert (flight.outcome, flight.warnings) == ("recovered", ())
        assert [check.passed for check in flight.checks] == [True] * max(len(flight.checks), 4)
    assert [flight.states[k][flight.time_s == 21][0] for k in "xyz"] == pytest.approx(
        [5, 5, 4], abs=0.5
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"plant.setpoints.speed": 40}, "plant.setpoints.speed: 144 km/h is outside its range"),
        ({"plant.setpoints.speed": 90}, 'for km/h write "90 km/h"'),
        ({"changes": [{"setpoints": {"sped": 1}}]}, r"changes\[0\].setpoints: .* mean 'speed'"),
        ({"changes": [{"setpoints": {"speed": "9 kg"}}]}, "cannot be converted to km/h"),
        ({"changes": [{"start_s": 1}]}, r"changes\[0\]: it changes nothing"),
        ({"plant.constants.slope": 1}, "slope is a parameter"),
        ({"plant.constants.mas": 1}, "plant.constants: unknown constant 'mas'"),
        ({"plant.model": "f8"}, "plant.model: states: it lacks the model's state 'v'"),
        ({"controller.offset_free": "w"}, "controller.offset_free: unknown state 'w'"),
        ({"controller.Q": {"w": 1}}, "controller.Q: unknown state 'w'"),
        ({"controller.R": {}}, "controller.R: throttle needs a weight"),
    ],
)
def test_bad_input_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        car(overrides)


def test_more_offset_free_states_than_the_inputs_can_hold_are_refused():
    with pytest.raises(InputError, match="the inputs cannot hold z, current"):
        load_scenario("maglev", {"controller.offset_free": ["z", "current"]})


def test_a_slew_takes_an_angle_the_short_way_round():
    model = Model(
        SHIP.replace('"%s deg"', '"course"')
        + 'setpoints.course = { default = "350 deg", range = [0, "360 deg"] }'
    )
    settings = {"controller.slew.course": {"step": "2 deg", "rate": "5 deg/s"}}
    turn = [{"start_s": 1, "setpoints": {"course": "10 deg"}}]
    flight = simulate(model, design(model, order=1, rate_hz=100), changes=turn, settings=settings)
    assert np.degrees(flight.states["r"].mean() * 15) == pytest.approx(20, abs=0.1)
    assert np.degrees(flight.states["r"].max()) < 6
