"""design, propagate, paper and profile, by their commands."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from harness import fly, hil
from models import scalar

from controller import load_law
from hil import load_scenario
from hil.profile.host import read_host
from hil.profile.measure import highest_rate
from hil.ring.messages import Timing
from hil.telemetry.monitors import Monitors


def test_design_prints_terms_and_saves_a_law_that_flies_the_same():
    report = hil(
        "design", "f8", "--json", "--out", "law.json", controller__order=3, run__rate_hz=100
    ).json
    assert (report["variables"], list(report["law"]), len(report["poles"])) == (
        ["alpha", "theta", "q"],
        ["elevator"],
        3,
    )
    assert max(sum(term["powers"]) for term in report["value"]) == 4
    cubic = next(term for term in report["law"]["elevator"] if term["powers"] == [3, 0, 0])
    assert cubic["coefficient"] == load_law("law.json").feedback.coefficients[0, 10]

    from_file = fly("f8", controller__law="law.json", run__rate_hz=100).json
    assert from_file["cost"] == fly("f8", controller__order=3, run__rate_hz=100).json["cost"]
    Path("cut.json").write_bytes(Path("law.json").read_bytes()[:-9])
    for name, law, message in (
        ("f8", "law.json", "designed for 100 Hz"),
        ("actuator", "law.json", "other dynamics"),
        ("f8", "cut.json", "not a whole law"),
    ):
        result = hil("run", name, controller__law=law)
        assert (result.status, message in result.stderr) == (2, True), result.stderr


def test_design_in_words():
    result = hil("design", controller__order=1, controller__chaos_order=0, run__delay_ticks=3)
    for text in ("alpha 2.47 deg", "-476.1", "-0.2488", "not recovered", "alpha: 26.3"):
        assert text in result.stdout
    assert "too slow" in result.stderr


def test_propagate():
    Path("m.toml").write_text(
        scalar("-k*x", 'k = { distribution = "uniform", low = -1, high = 1 }', inputs="[]")
    )
    Path("s.toml").write_text(
        'model = "m.toml"\nrun.duration_s = 1\nplant.initial.x = 1\ncontroller.chaos_order = 2'
    )
    report = hil("propagate", "s.toml", "--json").json
    assert (report["time"][-1], report["mean"]["x"][-1]) == (1, pytest.approx(1.175168464))
    assert report["monte_carlo"]["variance"]["x"][-1] == pytest.approx(0.4323, rel=0.01)
    assert report["error"]["variance"]["x"] == pytest.approx(0.0051, abs=0.002)
    assert Path(report["plot"]).stat().st_size > 10_000


def test_all_the_papers_claims_reproduce_but_one():
    report = hil("paper", "--json").json
    assert [claim["claim"][:13] for claim in report["claims"] if not claim["reproduces"]] == [
        "L is positive"
    ]
    assert len(report["flights"]) == 10
    assert [Path(path).exists() for path in report["figures"]] == [True] * 3


def test_profile_reports_compares_and_holds_a_budget():
    short = {"run__duration_s": 0.5}
    first = hil("profile", "actuator", "--json", "--transports", "--max-p99-us", 1e9, **short)
    report = first.json
    assert (first.status, report["rate_hz"], report["ticks"], report["floor"]["ticks"]) == (
        0,
        100,
        50,
        50,
    )
    for times in (report["latency_us"], report["floor_us"], *report["stages"].values()):
        assert 0 <= times["p50"] <= times["p99"] <= times["p999"] <= times["max"]
    assert report["transports"].keys() == {"ipc", "tcp"}
    assert min(report["usage"]["estimator"][key] for key in ("voluntary_switches", "cpu_us")) > 0
    assert json.loads(Path(report["file"]).read_text()) == report
    assert {path.suffix for path in Path("runs").iterdir()} == {".json", ".png"}

    second = hil(
        "profile",
        "actuator",
        "--compare",
        report["file"],
        "--load",
        1,
        "--max-p99-us",
        0.001,
        realtime__keep_awake=False,
        **short,
    )
    assert (second.status, "over the budget" in second.stderr) == (1, True)
    assert "against the saved 100 Hz" in second.stdout
    assert "realtime.keep_awake = true" in second.stdout


@pytest.mark.parametrize(("capacity", "expected"), [(7300, 7300), (130, 130), (1, None)])
def test_the_sweep_finds_the_edge(capacity, expected):
    found, _ = highest_rate(
        load_scenario("f8"),
        lambda s: SimpleNamespace(missed_share=float(s.settings.run.rate_hz > capacity)),
    )
    assert found is None if expected is None else 0.94 * expected < found <= expected


def test_monitors_agree_with_numpy_in_bounded_memory():
    monitors, latencies = Monitors(), np.random.default_rng(0).lognormal(11, 1, 20_000).astype(int)
    for tick, latency in enumerate(latencies.tolist()):
        is_late = tick in (5, 6, 7, 100)
        monitors.add(
            Timing(
                tick,
                0,
                500,
                2 * (tick == 8),
                is_late,
                (600, 600, 600, 600, 600 + latency),
                at_ns=600,
            )
        )
    expected = np.percentile(latencies, [50, 99, 99.9, 100], method="inverted_cdf") / 1e3
    np.testing.assert_allclose(
        list(monitors.percentiles_us("latency").values()), expected, rtol=2e-3
    )
    assert (monitors.missed, monitors.longest_streak) == (6, 5)
    assert len(monitors.bins) <= 512
    assert max(worst for _, _, worst in monitors.bins) == latencies.max() + 600


def test_the_host_is_read_from_its_files(tmp_path):
    files = {
        "proc/version": "Linux version 6.6 #1 SMP PREEMPT_RT",
        "proc/cpuinfo": "model name\t: Chip\nflags\t: fpu hypervisor",
        "sys/devices/system/cpu/cpu3/cpufreq/scaling_governor": "powersave\n",
        "sys/fs/cgroup/cpu.max": "50000 100000",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    host = read_host(3, tmp_path)
    assert (host.processor, host.preemption, host.governor, host.cpu_quota) == (
        "Chip",
        "PREEMPT_RT",
        "powersave",
        0.5,
    )
    assert (host.virtualisation, host.realtime_share) == ("virtual machine", None)
