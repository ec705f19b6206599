import csv
from pathlib import Path

import numpy as np
import pytest
from harness import fly, hil, replayed

from benchmarks.adaptation import PENDULUM, flown, pendulum_scenario, scenario_of
from hil import load_scenario, simulate_scenario
from hil.assembly.cautions import cautions_of
from hil.assembly.offline import design_report_of


def swing(a, b, overrides=None):
    return simulate_scenario(
        pendulum_scenario({"plant.parameters": {"a": a, "b": b}} | (overrides or {}))
    )


def test_the_pendulum_always_comes_up_at_little_regret():
    report = flown(pendulum_scenario(), 300)[1].report()
    assert (report["recovered"], report["adaptation"]["effect"]) == (300, "pays")
    assert report["regret"]["p50"] < 0.04
    assert 0.01 < report["regret"]["mean"] < 0.07


@pytest.mark.parametrize(("a", "b"), [(2, 0.4), (2, 2.5), (30, 0.4), (30, 2.5), (5, 2.4)])
def test_it_comes_up_at_the_corners(a, b):
    assert [swing(a, b, {"run.seed": seed}).outcome for seed in range(5)] == ["recovered"] * 5


def test_a_stated_chaos_order_is_obeyed_with_a_warning():
    flight = swing(5, 2.4, {"controller.chaos_order": 1})
    assert flight.outcome == "diverged"
    assert "even with the truth known" in " ".join(flight.warnings)


def test_the_design_reports_and_draws_the_support_and_the_processes_fly_its_law():
    scenario = pendulum_scenario()
    report = hil("design", "scenario.toml", "--json", "--out", "law.json").json
    support = report["support"]
    assert (report["expansion"], support["known"]["stable"], support["trimmable"]) == (
        "collocation",
        1,
        1,
    )
    assert support["at_prior"]["worst"] == pytest.approx({"a": 30, "b": 0.4}, rel=1e-3)
    assert support["at_prior"]["worst_ratio"] is None
    assert Path(report["plot"]).read_bytes().startswith(b"\x89PNG")
    assert "made by collocation" in report["warnings"][0]
    summary = fly("scenario.toml", controller__law="law.json")
    assert summary.json["cost"] == simulate_scenario(scenario).cost
    assert replayed(summary.json["record"]).max_difference == 0


def test_regret_is_against_a_model_that_has_the_truth_for_constants():
    pendulum_scenario()
    hil("campaign", "scenario.toml", "--runs", 1, "--out", "c", campaign__orders=[])
    with Path("c/runs.csv").open() as file:
        (row,) = csv.DictReader(file)
    constants = f"constants = {{ a = {row['parameters.a']}, b = {row['parameters.b']} }}"
    lines = [line for line in PENDULUM.splitlines() if not line.startswith("parameters")]
    keys = "plant.initial.th = 0.5\ncontroller = { order = 3, R = [0.1] }"
    alone = scenario_of("\n".join([*lines, constants]), keys, {"run.seed": int(row["seed"])})
    assert float(row["known_cost"]) == pytest.approx(simulate_scenario(alone).cost, rel=1e-3)
    assert float(row["regret"]) == float(row["cost"]) / float(row["known_cost"]) - 1


def test_the_design_says_beforehand_when_adaptation_does_harm():
    """The model blames its parameters for a friction that it lacks."""
    Path("true.toml").write_text(
        'states = ["th", "w"]\ninputs = ["u"]\n'
        'dynamics = { th = "w", w = "16*sin(th) - 8*w + 1.45*cos(th)*u" }'
    )
    report = design_report_of(pendulum_scenario({"plant.model": "true.toml", "run.duration_s": 3}))
    assert report["adaptation"]["effect"] == "harms"
    assert "may be worse than adapt = false" in " ".join(report["warnings"])


def test_the_design_says_which_loads_the_actuator_cannot_hold():
    lift = """
        states = ["z", "v"]
        inputs = ["thrust"]
        parameters.m = { distribution = "uniform", low = 0.8, high = 1.2 }
        dynamics = { z = "v", v = "thrust/m - 9.81" }
        trim.free.thrust = 10
        actuators.thrust.travel = [0, 10.5]"""
    said = cautions_of(scenario_of(lift, "controller.order = 1\nplant.parameters.m = 1.15"))
    assert "needs thrust = 11.28, which is beyond its travel" in said[0]
    assert "on 32% of the prior: thrust cannot hold m > 1.07" in said[1]


def test_a_change_is_learned_again_and_an_estimate_stays_in_its_support():
    pushed = PENDULUM.replace("1e-4", "0.03")
    keys, change = (
        "plant.initial.th = 0.5\ncontroller = { order = 3, R = [0.1] }",
        {"start_s": 4, "parameters": {"b": 0.45}},
    )
    flights = [
        simulate_scenario(
            scenario_of(pushed, keys, {"changes": [change], "estimator.relearn": each})
        )
        for each in (True, False)
    ]
    b = flights[0].estimates["b"]
    assert flights[0].outcome == "recovered"
    assert b[399] == pytest.approx(1.45, rel=0.1)
    assert b[600:] == pytest.approx(0.45, rel=0.2)
    assert b.min() >= 0.4
    assert flights[1].cost > 2 * flights[0].cost


def test_at_rest_nothing_drifts():
    flight = swing(10, 2, {"run.duration_s": 1000})
    for name, true in (("a", 10), ("b", 2)):
        assert flight.estimates[name][20:] == pytest.approx(true, rel=0.03)
        assert np.abs(np.diff(flight.estimates[name][20:])).max() < 0.002 * true


def test_the_wing_is_flown_through_its_change():
    flight = simulate_scenario(load_scenario("wing-rock"))
    assert (flight.outcome, [each.passed for each in flight.checks]) == ("recovered", [True] * 2)
    assert flight.estimates["power"][[890, 1300]] == pytest.approx([37.5, 18], rel=0.05)
    rocking = simulate_scenario(
        load_scenario(
            "wing-rock", {"controller.order": 0, "changes": [], "plant.initial.phi": 0.01}
        )
    )
    assert 20 < np.degrees(rocking.states["phi"][-300:].max()) < 50
