import numpy as np
import pytest
from harness import fly, hil, once
from typer.testing import CliRunner

from hil import load_scenario
from hil.cli import app
from plant_sim import InputError, load_model


def refusal(*arguments):
    with pytest.raises(InputError) as error:
        CliRunner().invoke(app, ["identify", "jsbsim", *arguments], catch_exceptions=False)
    return str(error.value)


def test_the_shipped_model_and_scenario_are_what_identify_writes(monkeypatch):
    result, directory = once("identify", "jsbsim", "t38", "--speed", "500 ft/s")
    monkeypatch.chdir(directory)
    report = result.json
    assert np.degrees(report["trim"]["alpha"]) == pytest.approx(7.33, abs=0.01)
    assert np.degrees(list(report["held_out_rms"].values())).max() < 1.5
    fresh, shipped = load_model(report["model"]), load_model("t38")
    np.testing.assert_allclose(
        fresh.series(3).coefficients, shipped.series(3).coefficients, atol=2e-3
    )
    np.testing.assert_allclose(fresh.stds, shipped.stds, rtol=0.01)
    written, built_in = (
        load_scenario(name).table() | {"model": ""} for name in (report["scenario"], "jsbsim-t38")
    )
    assert written == built_in
    assert "exists already" in refusal("t38", "--speed", "500 ft/s")


def test_a_new_aircraft_takes_two_commands():
    assert (
        fly(hil("identify", "jsbsim", "F4N", "--json").json["scenario"]).json["outcome"]
        == "recovered"
    )


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["T83"], "did you mean 'T38'"),
        (["SGS"], "no engine"),
        (["c172p", "--speed", "400 kt"], "it trims from"),
    ],
)
def test_what_cannot_be_identified_says_why(arguments, text):
    assert text in refusal(*arguments)
