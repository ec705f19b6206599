import csv
import shlex
from pathlib import Path

import numpy as np
import pytest
from harness import hil, replayed, sets
from junitparser import JUnitXml
from models import car

from hil import simulate_scenario
from plant_sim import InputError

STEP = {"changes": [{"start_s": 2, "setpoints": {"speed": 22}}]}


def checked(*checks, **overrides):
    return simulate_scenario(car(STEP | {"checks": list(checks)} | overrides))


def cases(path):
    return {case.name: case for suite in JUnitXml.fromfile(path) for case in suite}


def test_a_margin_is_the_least_over_the_window():
    flight = checked(
        {"holds": "abs(v - speed) < 1.8 km/h", "start_s": 3, "duration_s": 1},
        {"holds": "75.6 km/h <= v", "start_s": -17},
        {"holds": "force > 0"},
        {"holds": "speed <= 20", "duration_s": 2},
        {"holds": "speed < 20", "duration_s": 2},
        {"holds": "throttle ≤ 100 %"},
    )
    v, (late, typed, term, equal, strict, stop) = flight.states["v"][300], flight.checks
    assert (late.passed, late.margin, late.time_s) == (False, pytest.approx(v - 21.5), 3)
    assert late.failed_s == (3, flight.time_s[flight.states["v"] <= 21.5][-1])
    assert (typed.margin, typed.time_s) == (pytest.approx(v - 21), 3)
    assert term.passed
    assert [(c.passed, c.margin) for c in (equal, strict, stop)] == [(1, 0), (0, 0), (1, 0)]


def test_a_check_that_compared_nothing_fails():
    flight = checked(
        {"holds": "v > 0", "start_s": 30},
        {"holds": "v > 1", "start_s": 1.002, "duration_s": 0.005},
        {"holds": "sqrt(21 - v) > -1"},
    )
    assert [(each.passed, each.margin, each.reason) for each in flight.checks] == [
        *[(False, None, "its window holds no tick")] * 2,
        (False, None, "a side of it is not a finite number"),
    ]
    lost = checked({"holds": "speed > 0"}, **{"plant.constants.drag": -50})
    assert (lost.outcome, lost.checks[0].passed) == ("diverged", False)
    assert lost.checks[0].reason == "the flight ended before its window did"


@pytest.mark.parametrize(
    ("holds", "message"),
    [
        ("1 < v < 2", "make two checks"),
        ("v == 2", "must be one comparison"),
        ("w < 2", r"checks\[0\].holds, on the left: unknown name 'w'"),
        ("v < 2 kg", "cannot be converted to km/h"),
    ],
)
def test_a_bad_check_is_named(holds, message):
    with pytest.raises(InputError, match=message):
        car({"checks": [{"holds": holds}]})


def test_a_failed_check_is_exit_1_in_junit_and_in_the_report():
    car()
    name = '<b>&"$x$\x07 overshoots'
    checks = [{"name": "fast", "holds": "v > 19"}, {"name": name, "holds": "v < 21"}]
    result = hil(
        "run", "drive.toml", "--lockstep", "--json", "--junit", "j.xml", checks=checks, **STEP
    )
    summary, found = result.json, list(cases("j.xml").values())
    assert (result.status, summary["outcome"], summary["setpoints"]) == (
        1,
        "recovered",
        {"speed": 22},
    )
    assert [each["passed"] for each in summary["checks"]] == [c.is_passed for c in found] == [1, 0]
    assert summary["checks"][1]["margin"] == pytest.approx(-1, abs=1e-3)
    assert found[1].name == '<b>&"$x$\\x07 overshoots'
    assert summary["response"]["from_s"] == 2
    assert replayed(summary["record"]).max_difference == 0
    assert hil("report", summary["record"], "--out", "page.html").status == 0
    assert "FAILED: &lt;b&gt;&amp;" in Path("page.html").read_text()


def test_a_campaign_takes_faults_changes_and_checks_and_its_runs_fly_again():
    car()
    faults = [
        {"kind": "lost command", "start_s": 2.1, "duration_s": 0.3},
        {"kind": "lost sample", "probability": 0.1},
        {"kind": "spiking sensor", "value": "36 km/h"},
        {"kind": "stuck actuator", "start_s": 1, "duration_s": 0.2},
    ]
    given = sets(
        checks=[{"name": "=uphill", "holds": "slope > 0"}], faults=faults, run__duration_s=6, **STEP
    )
    command = "campaign", "drive.toml", "--out", "c", "--json", "--junit", "j.xml", *given
    hil(*command, "--runs", 3)
    result = hil(*command, "--runs", 8)
    with Path("c/runs.csv").open() as file:
        rows = list(csv.DictReader(file))
    slopes = np.array([row["parameters.slope"] for row in rows], float)
    assert [float(row["margin.=uphill"]) for row in rows] == slopes.tolist()
    (check,) = result.json["checks"]
    assert (result.status, check["passed"], check["margin"]) == (1, sum(slopes > 0), slopes.min())
    assert not cases("j.xml")["=uphill"].is_passed
    worst = result.json["worst"][0]
    again = hil(*shlex.split(worst["command"])[1:], "--json", "--no-plot").json
    assert (again["cost"], again["event_counts"]["failsafe"]) == (worst["cost"], 1)


def test_a_flight_that_does_not_recover_shows_in_junit_though_its_checks_pass():
    car()
    short = {"run__duration_s": 2.2, "checks": [{"name": "moves", "holds": "v > 0"}], **STEP}
    assert (
        hil("run", "drive.toml", "--lockstep", "--no-plot", "--junit", "j.xml", **short).status == 1
    )
    assert {k: c.is_passed for k, c in cases("j.xml").items()} == {"moves": 1, "recovered": 0}
