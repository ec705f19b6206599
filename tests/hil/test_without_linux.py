"""What needs no real time needs no Linux. test_promises.py runs each such command that way too."""

from pathlib import Path

import pytest
from harness import HIL, WITHOUT_LINUX, hil, sets


def test_the_python_api():
    script = """
import controller, estimator, hil, plant_sim
for package in (controller, estimator, hil, plant_sim):
    [getattr(package, name) for name in package.__all__]
print(hil.simulate_scenario(hil.load_scenario("actuator")).outcome)
"""
    assert hil("-c", script, program=WITHOUT_LINUX).stdout == "recovered\n"


@pytest.mark.parametrize("command", ["run", "plant", "estimator", "controller", "profile"])
def test_these_say_that_they_need_linux(command):
    result = hil(command, program=WITHOUT_LINUX)
    assert (result.status, result.stderr.count("\n")) == (2, 1)
    assert f"`hil {command}` needs Linux" in result.stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize("program", [HIL, WITHOUT_LINUX], ids=["linux", "hidden"])
def test_a_lock_keeps_a_second_campaign_out_and_ends_with_a_kill(launch, program):
    words = "campaign", "actuator", "--out", "c", *sets(run__duration_s=0.1), "--runs"
    first = launch(*program, *words, 10**6)
    first.says("runs: ")
    assert "another campaign is running there" in hil(*words, 2, program=program).stderr
    first.end()
    launch(*program, *words, 10**6).says("runs: ")
