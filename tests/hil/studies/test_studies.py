"""design, propagate and paper, by their commands."""

from pathlib import Path

import pytest
from harness import WITHOUT_LINUX, fly, hil, once
from models import scalar

from controller import load_law
from hil import load_scenario, simulate_scenario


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
    designed = load_scenario("f8", {"controller.order": 3, "run.rate_hz": 100})
    assert from_file["cost"] == simulate_scenario(designed).cost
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
    result, directory = once("paper", program=WITHOUT_LINUX)
    report = result.json
    assert [claim["claim"][:13] for claim in report["claims"] if not claim["reproduces"]] == [
        "L is positive"
    ]
    assert len(report["flights"]) == 10
    assert [(directory / path).exists() for path in report["figures"]] == [True] * 3
