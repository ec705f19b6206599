"""`hil set`, on a rig whose sensor is slow and late. The rig owns time, so nothing here races."""

import os
import stat
import subprocess
import tempfile
from collections import deque
from contextlib import suppress
from pathlib import Path

import pytest
from harness import HIL, RUN, Result, free_port, hil, replayed, sets
from models import CAR, car
from rig import open_socket

from hil.link.messages import Sample
from hil.record.reader import Record


@pytest.fixture
def directory(monkeypatch):
    with tempfile.TemporaryDirectory() as name:
        monkeypatch.setenv("XDG_RUNTIME_DIR", name)
        yield Path(name, f"gpc-hil-{os.geteuid()}")


def test_set_points_change_in_flight_and_a_bad_one_is_refused(launch, directory):
    model = car(text=CAR + '[sensors.v]\nrate_hz = 20\ndelay_s = "30 ms"\nnoise_std = 0.01').model
    port, link, seen, state = free_port(), open_socket(), deque([20.0] * 4, 4), {"tick": 0}
    settings = sets(
        plant__source="udp",
        plant__listen=f"127.0.0.1:{port}",
        run__duration_s=60,
        changes=[{"start_s": 1, "ramp_s": 2, "setpoints": {"speed": 22}}],
        checks=[{"holds": "abs(v - speed) < 0.05", "start_s": -5}, {"holds": "v < 22.5"}],
    )
    run = launch(*RUN, "drive.toml", "--lockstep", "--json", *settings)
    run.says("waiting up to")
    assert stat.S_IMODE(directory.stat().st_mode) == 0o700
    pending = model.trim().inputs

    def tick():
        nonlocal pending
        k = state["tick"] = state["tick"] + 1
        link.sendto(f"{k / 100},{seen[0] if k % 5 == 2 else ''}".encode(), ("127.0.0.1", port))
        seen.append(seen[-1] + 0.01 * (model.rates([seen[-1]], pending, [0.02])[0] - 0.1))
        pending = [float(link.recv(99).split(b",")[1])]

    def ask(*words):
        asking = subprocess.Popen([*HIL, "set", *words], stdout=-1, stderr=-1, text=True)
        while asking.poll() is None:
            tick()
            with suppress(subprocess.TimeoutExpired):
                asking.wait(0.01)
        return Result(asking.returncode, *asking.communicate())

    for _ in range(400):
        tick()
    assert ask("speed=90 km/h", "--ramp", "1 s", "--json").json["setpoints"] == {"speed": 25}
    refused = ask("speed=31")
    assert (refused.status, "is outside its range" in refused.stderr) == (2, True)
    assert "did you mean 'speed'" in ask("sped=1").stderr
    while state["tick"] <= 6000:
        tick()
    summary = run.result().json
    assert seen[-1] == pytest.approx(25, abs=1e-3)
    assert (summary["outcome"], summary["dropped"]) == ("recovered", {})
    assert [each["passed"] for each in summary["checks"]] == [True, False]
    assert (summary["event_counts"]["set point"], summary["event_counts"]["refused"]) == (1, 1)
    asked = [sample.setpoints[0] for sample in Record(summary["record"]).messages(Sample)]
    assert [asked[k] for k in (100, 200, 300, -1)] == pytest.approx([20, 21, 22, 25])
    assert replayed(summary["record"]).max_difference == 0
    assert list(directory.iterdir()) == []


def test_with_no_flight_or_a_directory_that_others_can_enter_it_says_so(directory):
    result = hil("set", "speed=1")
    assert (result.status, "no flight of yours" in result.stderr) == (3, True)
    directory.chmod(0o755)
    assert "must be yours alone" in hil("set", "speed=1").stderr
