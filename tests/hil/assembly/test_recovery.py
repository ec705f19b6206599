"""The paper's results. Variations fly in one process, which gives the three processes' bits."""

from pathlib import Path

import numpy as np
import pytest
from harness import flown_once, fly, hil
from models import TANKS

from hil import load_scenario, simulate_scenario
from hil.link.messages import Command, Truth
from hil.record.reader import Record


def simulated(overrides):
    return simulate_scenario(load_scenario("paper", overrides))


def test_the_papers_flight_recovers_through_the_processes():
    summary = flown_once("paper")
    assert (summary["outcome"], summary["ticks"], summary["missed"]) == ("recovered", 15000, 0)
    assert ("plot" in summary, list(Path(summary["record"]).parent.glob("*.png"))) == (False, [])
    flight = simulated({})
    assert summary["cost"] == flight.cost
    assert summary["final"] == {name: values[-1] for name, values in flight.states.items()}


@pytest.mark.parametrize(
    ("start", "order", "cost"),
    [(25, 1, 0.44), (25, 2, 0.34), (25, 3, 0.28), (25, 5, 0.275), (30, 3, 0.52), (30, 5, 0.49)],
)
def test_these_recover(start, order, cost):
    flight = simulated({"controller.order": order, "plant.initial.alpha": f"{start} deg"})
    assert (flight.outcome, flight.cost) == ("recovered", pytest.approx(cost, rel=0.1))
    assert np.degrees(flight.states["alpha"][-1]) == pytest.approx(2.47, abs=0.3)


@pytest.mark.parametrize("order", [1, 2])
def test_low_orders_end_in_deep_stall_from_30_degrees(order):
    flight = simulated({"controller.order": order})
    assert flight.outcome == "not recovered"
    assert np.degrees(flight.states["alpha"][-1]) == pytest.approx(57, abs=1)


def test_not_recovering_is_exit_status_1():
    result = fly(controller__order=1, run__duration_s=2)
    assert (result.status, result.json["outcome"]) == (1, "not recovered")


@pytest.mark.parametrize("chaos_order", [1, 3])
def test_the_parameter_is_learned(chaos_order):
    flight = simulated({"plant.parameters.xi": -3, "controller.chaos_order": chaos_order})
    assert flight.outcome == "recovered"
    assert flight.estimates["xi"][-1] == pytest.approx(-3, abs=0.3)


def test_filterpy_flies_through_the_processes_as_the_compiled_filter_does():
    overrides = {"plant.parameters.xi": -3, "run.duration_s": 9}
    summary = fly("actuator", estimator__filter="filterpy", **overrides).json
    flight = simulate_scenario(load_scenario("actuator", overrides))
    assert (summary["outcome"], summary["cost"]) == ("recovered", pytest.approx(flight.cost))
    assert summary["estimate"]["xi"] == pytest.approx(flight.estimates["xi"][-1], rel=1e-3)


def test_a_diverging_flight_is_warned_of_and_leaves_a_whole_record():
    result = fly(run__rate_hz=200, plot=True)
    assert (result.status, result.json["outcome"]) == (1, "diverged")
    assert "too slow for this continuous design" in result.stderr
    record = Record(result.json["record"])
    assert record.is_complete
    assert len(list(record.messages(Command))) == result.json["ticks"] < 3000
    assert Path(result.json["plot"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("rate", "start", "best"),
    [(100, 25, 0.2617), (100, 30, 0.4741), (50, 25, 0.2771), (50, 30, 0.4839)],
)
def test_the_sampled_law_is_near_the_best_possible(rate, start, best):
    sampled = {"controller.design": "sampled", "run.rate_hz": rate, "plant.noise": False}
    flight = simulated(sampled | {"plant.initial.alpha": f"{start} deg"})
    assert flight.cost == pytest.approx(best, rel=0.03)


def test_behind_the_actuator_it_is_near_casadis_optimum_and_within_the_limits():
    from benchmarks.optimal import best_possible

    settled = {"run.duration_s": 6}
    summary = fly("actuator", plant__noise=False, **settled).json
    assert 1 <= summary["cost"] / best_possible(load_scenario("actuator", settled)) < 1.1
    record = Record(summary["record"])
    deflections = np.degrees([truth.inputs[0] for truth in record.messages(Truth)])
    assert np.abs(np.diff(deflections)).max() == pytest.approx(0.6)
    assert max(abs(command.inputs[0]) for command in record.messages(Command)) <= np.radians(25)


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_the_processes_equal_the_loop_in_one_process(delay):
    """With prediction, a longer delay costs only the ticks before the first command."""
    overrides = {"run.delay_ticks": delay, "plant.sensors.q.dropout": 0.1, "plant.parameters.xi": 2}
    summary = fly("actuator", **overrides).json
    assert summary["outcome"] == "recovered"
    assert summary["cost"] == simulate_scenario(load_scenario("actuator", overrides)).cost


def test_real_time_with_no_miss_equals_lock_step_bit_for_bit():
    settings = {"run__rate_hz": 50, "run__duration_s": 1.5, "run__delay_ticks": 3}
    expected = list(Record(fly("actuator", **settings).json["record"]).messages(Truth))
    runs = (hil("run", "actuator", "--json", "--no-plot", **settings).json for _ in range(5))
    summary = next((run for run in runs if run["missed"] == 0), None)
    if summary is None:
        pytest.skip("this machine missed a 60 ms deadline in each of five runs")
    found = list(Record(summary["record"]).messages(Truth))
    assert len(found) == 76
    assert [(t.state, t.inputs, t.cost) for t in found] == [
        (t.state, t.inputs, t.cost) for t in expected
    ]


def test_two_inputs_nonlinear_measurements_and_a_trim_that_moves():
    Path("tanks.toml").write_text(TANKS)
    Path("scenario.toml").write_text(
        'model = "tanks.toml"\n[run]\nrate_hz = 50\nduration_s = 30\n[controller]\norder = 3\n'
        "[plant]\ninitial = { upper = 1.5, lower = 1.5 }\nparameters = { leak = 1.2, gain = 0.9 }"
    )
    summary = fly("scenario.toml", plot=True).json
    assert summary["outcome"] == "recovered"
    assert summary["estimate"] == pytest.approx({"leak": 1.2, "gain": 0.9}, abs=0.03)
    assert summary["final"] == pytest.approx({"upper": 1, "lower": 2, "flow": 1.2}, abs=0.02)


def test_leaving_the_models_range_is_in_the_record():
    Path("narrow.toml").write_text(
        load_scenario("f8").model.text.replace("[range]", '[range]\ntheta = "5 deg"')
    )
    summary = fly("f8", model="narrow.toml", run__rate_hz=100, controller__out_of_range="trim").json
    outside = [c for c in Record(summary["record"]).messages(Command) if c.status == "out of range"]
    assert summary["event_counts"]["out of range"] >= 1
    assert {command.inputs[0] for command in outside} == {0}
