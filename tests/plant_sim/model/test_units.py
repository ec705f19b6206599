import math
from pathlib import Path

import pytest

from hil import load_scenario
from plant_sim import InputError, Model
from plant_sim.files.units import to_si

OVEN = """
states = ["T"]
inputs = ["power"]
dynamics.T = "power - (T - 20)/100"
trim = { fixed = { T = 130 }, free = { power = 1 } }
"""


def scenario(model, **overrides):
    Path("m.toml").write_text(model)
    Path("s.toml").write_text('model = "m.toml"\nrun.rate_hz = 1')
    return load_scenario("s.toml", {k.replace("__", "."): v for k, v in overrides.items()})


@pytest.mark.parametrize(
    ("text", "si"),
    [
        ("14 mm", 0.014),
        ("3 RPM", math.pi / 10),
        ("140 degC", 413.15),
        ("140℃", 413.15),
        ("212 °F", 373.15),
        ("2 kNm", 2000),
        ("9.81 m/s²", 9.81),
        ("9.81 m/s2", 9.81),
        ("90 °/s^2", math.pi / 2),
        ("6 /min", 0.1),
        ("6 1/min", 0.1),
        ("5 %", 0.05),
        ("5 µm", 5e-6),
        ("15000 FT", 4572),
    ],
)
def test_a_quantity_is_read_as_engineers_write_it(text, si):
    assert to_si(text) == pytest.approx(si, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 dB", "not linear"),
        ("20 C", "write degC or coulomb"),
        ("2 furlogns", "unknown unit"),
        ("1 m^9^9^9", "unknown unit"),
        ("1,5 mm", "decimal point"),
    ],
)
def test_a_doubtful_unit_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        to_si(text)


def test_a_model_that_types_a_unit_is_si_and_shows_it():
    found = scenario(
        OVEN.replace("130", '"130 degC"') + 'sensors.T.noise_std = "1.8 degF"',
        plant__initial={"T": {"distribution": "normal", "mean": "120 °C", "std": "2 °C"}},
        plant__sensors={"T": {"delay_s": "2 min"}},
        run__tolerance={"T": "3 degC"},
        run__duration_s="0.5 h",
        faults=[{"kind": "delayed command", "value": "3 s"}],
    )
    model, settings = found.model, found.settings
    assert (model.trim().states[0], model.sensor_std[0]) == pytest.approx((403.15, 1))
    assert settings.plant.initial["T"] == {"distribution": "normal", "mean": 393.15, "std": 2}
    assert (settings.run.tolerance, settings.run.duration_s) == ({"T": 3}, 1800)
    assert (model.sensors[0].delay_s, settings.faults[0].value) == (120, 3)
    assert (model.describe("T", 403.15), model.describe_difference("T", 2)) == (
        "130 degC",
        "2 degC",
    )


def test_in_any_other_model_a_typed_value_goes_into_the_unit_of_its_label():
    found = scenario(OVEN + 'units.T = "°C"', plant__initial={"T": "284 degF"})
    assert found.start["T"] == pytest.approx(140)
    assert found.model.describe("T", 140) == "140 °C"
    assert "taken to have T in °C" in found.warnings[0]
    assert not scenario(
        "si = false" + OVEN + 'units.T = "°C"', plant__initial={"T": "9 K"}
    ).warnings


def test_a_trim_in_si_shows_what_a_label_means():
    found = scenario(OVEN.replace("130", "0.014") + 'units.T = "mm"', plant__initial={"T": "17 mm"})
    assert (found.start["T"], found.model.describe("T", 0.017)) == (0.017, "17 mm")
    assert "taken to have T in SI" in found.warnings[0]


def test_a_unit_of_another_kind_is_refused_and_an_expression_stays_one():
    with pytest.raises(InputError, match=r"plant.initial.T: '3 Hz' cannot be converted to rad/s"):
        scenario("si = true" + OVEN + 'units.T = "rad/s"', plant__initial={"T": "3 Hz"})
    with pytest.raises(InputError, match=r"range.T: it leaves out the trim.*set si = false"):
        Model(OVEN + 'range.T = ["50 degC", "140 degC"]')
    with pytest.raises(InputError, match="write each product with"):
        Model(OVEN + 'constants = { m = 2, k = "2m" }')
    model = Model(OVEN + 'constants = { s = 4, a = "1/s", b = "2 / pi" }')
    assert model.program({"a": "a", "b": "b"}).outputs == (0.25, 2 / math.pi)


@pytest.mark.parametrize(
    ("labels", "holds", "limit"),
    [
        ('si = true\nunits.T = "degC"', "abs(error) < 1 degC", 1),
        ('si = true\nunits.T = "degC"', "T - 5 < 140 degC", 413.15),
        ('si = false\nunits.T = "km"', "abs(aim - T) < 100 m", 0.1),
        ('si = false\nunits.T = "km"', "abs(error) < 100 m", 0.1),
        ('si = true\nunits.T = "m/s^2"', "T < 2 g", 2 * 9.80665),
        ("", "T < 1/e", 1 / math.e),
    ],
)
def test_a_limit_with_a_unit_is_in_that_of_the_other_side(labels, holds, limit):
    model = labels + OVEN.replace("130", "400") + 'terms = { aim = 400, error = "aim - T" }'
    assert scenario(model, checks=[{"holds": holds}]).plant().checks.sides.outputs[
        1
    ] == pytest.approx(limit)


def test_a_model_that_is_not_si_needs_the_unit_of_what_is_typed():
    model = OVEN.replace("20", "room") + 'units.T = "°C"\nconstants = { room = 20, lag = "1 min" }'
    with pytest.raises(InputError, match="give the unit of room in"):
        scenario(model, plant__constants={"room": "25 degC"})
    assert Model(OVEN.replace("130", '"10/h"') + "terms.h = 5").trim().states == [2]
