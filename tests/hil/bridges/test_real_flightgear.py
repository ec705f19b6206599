"""Opt in with HIL_TEST_FLIGHTGEAR=1. It needs fgfs, xvfb-run, dbus-run-session and `unshare`."""

import os
import shlex
import subprocess

import pytest
from harness import HIL, sets

from hil.link.messages import Truth
from hil.record.reader import Record

RATE_HZ = 15  # software rendering on two cores may not reach the scenario's 30
HEADLESS = [
    "--geometry=320x240",
    *(f"--disable-{name}" for name in ("ai-traffic", "ai-models", "fgcom", "sound")),
    *(
        f"--prop:/sim/rendering/draw-mask/{name}=false"
        for name in ("aircraft", "terrain", "models", "clouds")
    ),
]


@pytest.mark.skipif(not os.environ.get("HIL_TEST_FLIGHTGEAR"), reason="FlightGear is opt-in")
@pytest.mark.timeout(600)
def test_the_printed_command_starts_a_flightgear_that_we_fly(launch, tmp_path):
    # FlightGear calls home, so both run in a network of their own, which has only loopback.
    isolated = 'ip link set lo up && exec "$@"'
    flight = *HIL, "run", "flightgear", "--json", *sets(run__rate_hz=RATE_HZ)
    run = launch("unshare", "--net", "sh", "-c", isolated, "sh", *flight)
    command = shlex.split(run.says("^fgfs .*")[0])
    environment = os.environ | {"LIBGL_ALWAYS_SOFTWARE": "1", "HOME": str(tmp_path)}
    environment["PATH"] += ":/usr/games"
    inside = [
        "nsenter",
        f"--net=/proc/{run.process.pid}/ns/net",
        "dbus-run-session",
        "xvfb-run",
        "-a",
    ]
    launch(*inside, *command, *HEADLESS, env=environment, stdin=subprocess.DEVNULL)

    summary = run.result().json
    truths = list(Record(summary["record"]).messages(Truth))
    print({key: value for key, value in summary.items() if key != "stages"})
    assert summary["error"] is None
    assert summary["ticks"] > 0.8 * RATE_HZ * 20
    trim = Record(summary["record"]).model.trim().states[1]
    assert max(abs(truth.state[1] - trim) for truth in truths if truth.time_s > 10) < 0.06
