"""What needs no real time runs with Linux's own parts hidden. The rest says that it needs them."""

import subprocess
import sys
from pathlib import Path

import pytest
from harness import PATIENCE_S, ROOT, Result, sets

SAMPLES = ROOT / "tests/released/format-1"
SHORT = sets(run__duration_s=0.3)
HIDING = """
import os, signal, sys
sys.modules.update(dict.fromkeys(["fcntl", "resource", "termios"]))
for name in dir(os):
    if name.lower().startswith("sched_") or name in ("geteuid", "getuid"):
        delattr(os, name)
del signal.SIGHUP, signal.SIGKILL

def hide_proc(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith("/proc"):
        raise FileNotFoundError(arguments[0])

sys.addaudithook(hide_proc)
"""
COMMAND = HIDING + "from hil.cli import main; main()"


def run(script, *arguments):
    command = [sys.executable, "-P", "-c", script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    return Result(done.returncode, done.stdout, done.stderr)


def test_the_python_api():
    script = """
import controller, estimator, hil, plant_sim
for package in (controller, estimator, hil, plant_sim):
    [getattr(package, name) for name in package.__all__]
print(hil.simulate_scenario(hil.load_scenario("actuator")).outcome)
"""
    assert run(HIDING + script).stdout == "recovered\n"


@pytest.mark.parametrize(
    ("key", "arguments"),
    [
        ("poles", ["design", "actuator", *SHORT]),
        ("variance", ["propagate", "actuator", *SHORT, *sets(propagate__samples=2)]),
        ("claims", ["paper"]),
        ("recovered", ["campaign", "actuator", "--runs", 2, *SHORT]),
        ("report", ["report", SAMPLES / "actuator.mcap", "--out", "page.html"]),
        ("entries", ["export", SAMPLES / "f8.mcap", "--out", "table.csv"]),
        ("max_difference", ["replay", SAMPLES / "f8.mcap"]),
        ("scenario", ["init"]),
    ],
    ids=lambda each: each[0] if isinstance(each, list) else "",
)
def test_these_commands_work(key, arguments):
    result = run(COMMAND, *arguments, "--json")
    assert (result.status, key in result.json) == (0, True)
    assert "Warning" not in result.stderr


@pytest.mark.parametrize("command", ["run", "plant", "estimator", "controller", "profile"])
def test_these_say_that_they_need_linux(command):
    result = run(COMMAND, command)
    assert (result.status, result.stderr.count("\n")) == (2, 1)
    assert f"`hil {command}` needs Linux" in result.stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize("script", [COMMAND.removeprefix(HIDING), COMMAND], ids=["linux", "hidden"])
def test_a_campaign_keeps_a_second_out_and_resumes_after_a_kill(launch, script):
    words = "campaign", "actuator", "--out", "c", *SHORT, "--runs"
    first = launch(sys.executable, "-P", "-c", script, *words, 10**7)
    first.says("runs: ")
    assert "another campaign is running there" in run(script, *words, 2).stderr
    first.end()
    assert run(script, *words, 2, "--json").json["runs"] == 2
