"""Processes that are started one by one."""

from pathlib import Path

import pytest
from harness import HIL, flown_once, replayed, sets


@pytest.fixture
def alone(launch):
    def start(role, *flags, **settings):
        return launch(*HIL, role, "actuator", *flags, *sets(link__directory="s", **settings))

    return start


@pytest.mark.parametrize(
    "order",
    [("plant", "controller", "estimator"), ("estimator", "controller", "plant")],
    ids="-".join,
)
def test_processes_started_alone_join_in_any_order(alone, order):
    started = {}
    for role in order:
        started[role] = alone(role, *["--lockstep", "--json", "--no-plot"] * (role == "plant"))
        started[role].says("starting|is ready")
    results = {role: each.result() for role, each in started.items()}
    assert [result.status for result in results.values()] == [0, 0, 0]
    assert results["plant"].json["cost"] == flown_once("actuator")["cost"]
    assert replayed(results["plant"].json["record"]).ticks == 1500
    assert Path("s").stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"controller__order": 3}, "its law differs"),
        ({"plant__actuators__elevator__lag_s": 0.06}, "its model differs"),
    ],
)
def test_a_peer_that_differs_is_refused(alone, settings, message):
    started = [alone("controller", **settings), alone("estimator"), alone("plant")]
    for result in (each.result() for each in started):
        assert result.status == 2
        assert f"the plant refuses the controller: {message}" in result.stderr


def test_a_second_process_cannot_take_over_a_socket(alone):
    alone("estimator").says("is ready")
    result = alone("estimator").result()
    assert result.status == 3
    assert "another estimator is running" in result.stderr


def test_a_plant_alone_gives_up_after_its_stated_time(alone):
    result = alone("plant", link__wait_s=0.2).result()
    assert result.status == 3
    assert "did not both join within 0.2 s" in result.stderr
