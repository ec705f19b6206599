"""What was released keeps working. README.md says how the samples were made."""

import json
import shutil
import sys
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path

import pytest
import surface
from harness import flown_once, fly, hil, replayed
from llvmlite.binding import get_host_cpu_name

from controller import Controller, load_law
from hil import load_scenario, simulate_scenario
from hil.assembly.recorded import recorded_scenario
from hil.link.messages import Plan
from hil.profile.profiler import load_profile
from hil.record.reader import Record
from plant_sim import load_model

SAMPLES = Path(__file__).with_name("format-1")
FLOWN = json.loads((SAMPLES / "costs.json").read_text())
PROMISED = surface.PROMISED.read_text().splitlines()

# BLAS and libm choose their code by the processor, so only a like machine gives the last bit.
HERE = {"system": sys.platform, "processor": get_host_cpu_name()}
HERE |= {name: version(name) for name in ("numpy", "scipy", "numba")}
ROUNDING = 0 if FLOWN["machine"] == HERE else 1e-7


@pytest.mark.parametrize("name", FLOWN["costs"])
def test_the_built_in_scenarios_cost_what_they_did(name):
    if name in ("flightgear", "xplane"):
        on_the_model = {"plant.source": "builtin", "plant.initial.alpha": 0.2}
        summary = vars(simulate_scenario(load_scenario(name, on_the_model)))
    else:
        summary = flown_once(name)
    # The F-8 states no noise, so its filter's defaults follow the flight's size. The Cessna's
    # first steps are halved.
    allowed = 1e-7 if name in ("f8", "flightgear", "xplane") else ROUNDING
    assert summary["cost"] == pytest.approx(FLOWN["costs"][name], rel=allowed, abs=0)


def test_a_stored_model_scenario_and_law_fly_as_they_did():
    model, law = load_model(SAMPLES / "model.toml"), load_law(SAMPLES / "law.json")
    assert Controller(model, law).status == "normal"
    assert load_scenario(SAMPLES / "scenario.toml").law.to_json() == law.to_json()
    assert law.to_json() == (SAMPLES / "law.json").read_bytes()
    cost = fly(SAMPLES / "scenario.toml").json["cost"]
    assert cost == pytest.approx(FLOWN["scenario.toml"], rel=ROUNDING, abs=0)


@pytest.mark.parametrize(("name", "ticks", "allowed"), [("f8", 30, 0), ("actuator", 37, ROUNDING)])
def test_a_stored_record_replays_with_no_difference(name, ticks, allowed):
    """The F-8 is a polynomial with no parameter, so any machine must give its last bit."""
    result = hil("replay", SAMPLES / f"{name}.mcap", "--json").json
    assert (result["ticks"], result["complete"]) == (ticks, True)
    assert result["max_difference"] <= allowed


def test_a_stored_record_of_format_2_replays_and_keeps_its_verdict():
    record = SAMPLES.with_name("format-2") / "f8.mcap"
    assert replayed(record).max_difference <= 1e-2 * ROUNDING
    assert "the sensor q is biased" in " ".join(Record(record).summary.warnings)


def test_a_stored_record_with_set_points_needs_no_other_file():
    record = SAMPLES.with_name("format-2") / "maglev.mcap"
    assert replayed(record).max_difference <= 10 * ROUNDING + 1e-12
    assert len(Record(record).law().schedule.knots[0]) > 2
    assert [check.passed for check in Record(record).summary.checks] == [True]


def test_a_stored_record_keeps_its_plans_and_an_open_limit():
    record = Record(SAMPLES.with_name("format-2") / "reactor.mcap")
    assert [len(plan.times_s) for plan in record.messages(Plan)] == [21, 21]
    assert [limit.passed for limit in record.summary.limits] == [True]
    assert recorded_scenario(record).settings.controller.limits["T_R"] == (float("-inf"), 140)


def test_a_campaign_of_format_2_resumes():
    shutil.copytree(SAMPLES.with_name("format-2") / "campaign", "campaign")
    keys = {"run__duration_s": 1, "campaign__orders": [], "checks": [{"holds": "alpha < 1"}]}
    result = hil("campaign", "actuator", "--runs", 3, "--out", "campaign", "--json", **keys)
    assert "resuming: 2 of 3" in result.stderr
    assert (result.json["checks"][0]["passed"], bool(result.json["regret"])) == (3, True)


def test_a_stored_profile_opens():
    assert load_profile(SAMPLES / "profile.json").ticks == 50


def test_a_half_finished_campaign_finishes_as_it_would_have():
    def words_and_numbers(path):
        rows = sorted(line.split(",") for line in Path(path).read_text().splitlines())
        # Fixed steps got the cost of a flight that diverges wrong.
        cells = [
            cell for row in rows for before, cell in pairwise(["", *row]) if before != "diverged"
        ]
        return [c for c in cells if c[-1].isalpha()], [float(c) for c in cells if c[-1].isdigit()]

    shutil.copytree(SAMPLES / "campaign", "campaign")
    assert (
        "resuming: 3 of 6" in hil("campaign", "actuator", "--runs", 6, "--out", "campaign").stderr
    )
    words, numbers = words_and_numbers(SAMPLES / "finished-runs.csv")
    magnified = 1e3 * ROUNDING  # some of these flights tumble
    expected = words, pytest.approx(numbers, rel=magnified, abs=0)
    assert words_and_numbers("campaign/runs.csv") == expected


def test_flags_settings_and_signatures_are_as_released():
    found = {*surface.flags(), *surface.signatures(), *surface.settings()}
    promised = [line for line in PROMISED if " --json " not in line]
    assert len(promised) > 300
    assert [line for line in promised if line not in found] == []


@pytest.mark.parametrize("command", surface.JSON_COMMANDS)
def test_json_and_messages_keep_their_keys(command):
    """Each command that needs no real time runs with Linux's own parts hidden."""
    promised = {line for line in PROMISED if line.startswith(f"hil {command} --json ")}
    assert promised
    assert promised - set(surface.json_keys(command)) == set()
