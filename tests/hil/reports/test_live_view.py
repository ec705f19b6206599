import re
import shutil
import subprocess
import time

import pytest
from harness import HIL


@pytest.mark.skipif(not shutil.which("tmux"), reason="it needs tmux for a terminal")
def test_a_terminal_gets_the_live_view():
    def tmux(*words):
        return subprocess.check_output(["tmux", "-u", "-S", "tmux", *words], text=True)

    tmux(
        "new-session",
        "-d",
        "-x",
        "110",
        "-y",
        "40",
        *HIL,
        "run",
        "actuator",
        "--set",
        "run.duration_s=200",
    )
    try:
        while not re.search(
            r"(?s)alpha .*xi .*▁.* ±.*controller running", screen := tmux("capture-pane", "-p")
        ):
            assert "error" not in screen
            time.sleep(0.1)  # a terminal has no event to wait on
    finally:
        tmux("kill-server")
    for text in ("alpha", "elevator", "latency p50", "missed", "● estimator running"):
        assert text in screen
