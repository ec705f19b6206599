"""Verdicts on a rig whose true state we never see, beside the built-in plant's."""

import numpy as np
import pytest
from harness import RUN, fly, free_port, sets
from models import flight_of, scalar, scenario_of, second_order
from rig import open_socket

from hil import load_scenario, simulate_scenario
from hil.assembly.cautions import cautions_of
from hil.link.messages import Finish
from hil.record.reader import Record

CART = second_order("u - 0.5*v")
SPEEDOMETER = second_order("u - 0.5*v", 'measurements.speed = "v"')
PENDULUM = second_order("9.81*sin(x) - 0.1*v + u", 'measurements.encoder = "x"')


@pytest.fixture
def on_rig(launch):
    def flown(model, rates, state, read, **settings):
        scenario_of(model)
        address, link, u = ("127.0.0.1", free_port()), open_socket(), 0.0
        source = sets(plant__source="udp", plant__listen=f"127.0.0.1:{address[1]}")
        options = sets(**{"controller__order": 1} | settings)
        run = launch(*RUN, "scenario.toml", "--lockstep", "--json", *source, *options)
        run.says("waiting")
        state = np.array(state, float)
        for tick in range(1001):
            link.sendto(",".join(map(str, [tick / 100, *read(tick, state)])).encode(), address)
            answer = float(link.recv(99).split(b",")[1])
            state, u = (
                state + 0.01 * np.array(rates(state + 0.005 * np.array(rates(state, u)), u)),
                answer,
            )
        return run.result().json

    return flown


def cart(y, u):
    return [y[1], u - 0.5 * y[1]]


@pytest.mark.parametrize(
    ("model", "read", "cause"),
    [
        (SPEEDOMETER, lambda k, y: y[1:], "no sensor can see it"),
        (CART, lambda k, y: [np.nan, y[1]], "the sensor x sent nothing usable"),
        (
            CART,
            lambda k, y: [y[0] if k < 300 else np.nan, y[1]],
            "the sensor x sent nothing usable",
        ),
        (
            PENDULUM.replace("9.81*sin(x) - 0.1", "-0.5"),
            lambda k, y: [0],
            "the sensor encoder is stuck",
        ),
    ],
    ids=["unobservable", "dead", "gone quiet", "unplugged"],
)
def test_a_rig_that_cannot_be_seen_has_not_recovered(on_rig, model, read, cause):
    summary = on_rig(model, cart, [4, 0], read, plant__initial__x=1)
    assert (
        summary["outcome"]
        == next(Record(summary["record"]).messages(Finish)).outcome
        == "not recovered"
    )
    assert f"no evidence of where x is: {cause}" in summary["reasons"][-1]
    assert summary["reasons"][-1] in summary["warnings"]


def test_a_slow_sensor_that_holds_an_old_reading_is_no_evidence(on_rig):
    def read(tick, y):
        return [1.0 if tick < 3 else 0.0, y[1]]

    summary = on_rig(CART, cart, [1, 0], read, plant__initial__x=1)
    assert (summary["outcome"], "no evidence" in summary["reasons"][-1]) == ("not recovered", True)


def test_the_built_in_plant_is_judged_alike_and_the_design_names_the_state():
    assert flight_of(SPEEDOMETER, plant__initial__x=1).outcome == "not recovered"
    assert "cannot see x near trim" in cautions_of(scenario_of(SPEEDOMETER))[0]
    fading = second_order("u - 0.5*v", 'measurements.speed = "v"', speed="v - x")
    assert flight_of(fading, plant__initial__x=1).outcome == "recovered"


@pytest.mark.parametrize("bad", [0, 1e6])
def test_a_bad_first_reading_does_not_spoil_the_flight(on_rig, bad):
    clean = flight_of(PENDULUM, plant__initial__x=0.5)
    fault = {"kind": "stuck sensor", "value": bad, "duration_s": 0.01}
    built_in = fly("scenario.toml", controller__order=1, plant__initial__x=0.5, faults=[fault]).json
    on_a_rig = on_rig(
        PENDULUM,
        lambda y, u: [y[1], 9.81 * np.sin(y[0]) - 0.1 * y[1] + u],
        [0.5, 0],
        lambda k, y: [y[0] if k else bad],
        plant__initial__x=0.5,
    )
    for summary in (built_in, on_a_rig):
        assert (summary["outcome"], summary["cost"]) == (
            "recovered",
            pytest.approx(clean.cost, rel=0.1),
        )
        assert summary["response"]["peak_input"]["u"] == pytest.approx(
            clean.inputs["u"].min(), rel=0.05
        )
        assert any("first reading of the sensor encoder" in e["text"] for e in summary["events"])


TWINS = second_order("u - 0.5*v", 'measurements = { encoder = "x", pot = "x" }')


def test_of_two_sensors_on_one_state_the_one_that_jumps_is_dropped(on_rig):
    summary = on_rig(
        TWINS, cart, [1, 0], lambda k, y: [y[0] + 0.5 * (k > 2), y[0]], plant__initial__x=1
    )
    assert (summary["outcome"], summary["warnings"][0][:28]) == (
        "recovered",
        "the sensor encoder is biased",
    )


def test_two_sensors_that_drift_apart_vouch_for_nothing(on_rig):
    summary = on_rig(
        TWINS, cart, [1, 0], lambda k, y: [y[0], y[0] + k / 12000], plant__initial__x=1
    )
    assert (summary["outcome"], "x is known only to" in summary["reasons"][0]) == (
        "not recovered",
        True,
    )


def test_a_coarse_encoder_that_friction_holds_near_trim_is_not_stuck(on_rig):
    model = second_order("u - 0.5*v", 'measurements.encoder = "x"\nsensors.encoder.quantum = 0.002')

    def rates(y, u):
        return [y[1], u - 0.5 * y[1] - 0.01 * np.tanh(y[1] / 1e-4)]

    summary = on_rig(
        model, rates, [1, 0], lambda k, y: [np.round(y[0] / 0.002) * 0.002], plant__initial__x=1
    )
    assert (summary["outcome"], "stuck" in " ".join(summary["warnings"])) == ("recovered", False)


def test_a_weak_input_inside_its_prior_is_not_stopped(on_rig):
    model = scalar("0.5*x + b*u", 'b = { distribution = "uniform", low = 0.2, high = 3 }')
    settings = {"plant__initial__x": 1, "controller__chaos_order": 0, "controller__R": [0.01]}
    summary = on_rig(model, lambda y, u: [0.5 * y[0] + 0.3 * u], [1], lambda k, y: y, **settings)
    assert (summary["outcome"], summary["estimate"]["b"]) == (
        "recovered",
        pytest.approx(0.3, abs=0.02),
    )


def test_a_biased_sensor_on_a_rig_is_named_and_dropped(on_rig):
    summary = on_rig(CART, cart, [1, 0], lambda k, y: [y[0], y[1] + (k > 100)], plant__initial__x=1)
    assert [(e["time_s"], e["text"][:22]) for e in summary["events"] if e["kind"] == "sensor"] == [
        (1.04, "the sensor v is biased")
    ]
    clean = flight_of(CART, plant__initial__x=1)
    assert (summary["outcome"], summary["cost"]) == (
        "recovered",
        pytest.approx(clean.cost, rel=0.02),
    )


def test_recovered_does_not_hide_a_dive():
    dive = {"run.duration_s": 2, "run.tolerance.alpha": "20 deg"}
    flight = simulate_scenario(load_scenario("actuator", dive))
    assert (flight.outcome, flight.warnings[0][:38]) == (
        "recovered",
        "theta is not judged, and ends far off:",
    )
    assert simulate_scenario(load_scenario("actuator")).warnings == ()


def test_an_estimate_far_outside_its_prior_blames_the_model():
    flight = simulate_scenario(load_scenario("actuator", {"plant.parameters.xi": 30}))
    assert any("the model is probably wrong: the estimate of xi" in w for w in flight.warnings)
