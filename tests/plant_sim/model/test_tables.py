from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import CAR, car
from scipy.interpolate import RegularGridInterpolator

from hil import simulate_scenario
from plant_sim import InputError, Model, load_model

AXES = st.lists(st.integers(-40, 40), min_size=2, max_size=9, unique=True).map(sorted)


def with_table(table, expression="f(x)"):
    return Model(
        f'states = ["x"]\ninputs = ["u"]\ndynamics.x = "u"\nmeasurements.y = "{expression}"\n'
        f"[tables.f]\n{table}"
    )


@given(AXES, AXES, st.integers(0, 99), st.booleans())
def test_a_table_is_scipys_interpolation_and_level_beyond_its_ends(x, y, seed, falls):
    random, way = np.random.default_rng(seed), -1 if falls else 1
    values = random.normal(size=(len(x), len(y)))
    model = with_table(f"x = {x[::way]}\ny = {y}\nvalues = {values[::way].tolist()}", "f(x, u)")
    points = np.r_[random.uniform(-50, 50, (30, 2)), [(a, b) for a in x for b in y]]
    inside = points.clip([x[0], y[0]], [x[-1], y[-1]])
    found = model.measure.stacked(points[:, :1], points[:, 1:], [])[:, 0]
    assert found == pytest.approx(RegularGridInterpolator((x, y), values)(inside), abs=1e-12)


def test_the_slope_at_a_point_is_the_mean_of_its_sides():
    model = with_table("x = [-1, 0, 2]\nvalues = [-1, 0, 6]")
    assert model.reading_slopes[0, 0] == 2


def test_a_table_from_a_file_is_trimmed_designed_and_flown_as_its_formula_is():
    rpm = np.linspace(0, 6000, 301)
    torque = 190 * (1 - 0.4 * (rpm * np.pi / 30 / 420 - 1) ** 2)
    rows = [f"{a:.1f};{b:.6f}".replace(".", ",") for a, b in zip(rpm, torque, strict=True)]
    Path("engine.csv").write_text("\n".join(["Motor", "n (rpm);M (Nm)", *rows]))
    text = CAR.replace("190 * (1 - 0.4*(12*v/420 - 1)^2)", "engine(12*v)")
    change = {"changes": [{"start_s": 1, "setpoints": {"speed": 23}}]}
    formula, table = car(change), car(change, text + '[tables.engine]\nfile = "engine.csv"\n')
    costs = [simulate_scenario(each).cost for each in (formula, table)]
    assert costs[1] == pytest.approx(costs[0], rel=1e-4)
    assert costs[1] != costs[0]
    stored = load_model("car.toml").text
    Path("engine.csv").unlink()
    assert Model(stored).fingerprint == table.model.fingerprint


@pytest.mark.parametrize(
    ("table", "expression", "message"),
    [
        ("x = [0, 2, 1]\nvalues = [1, 2, 3]", "f(x)", "tables.f: x: it must rise.* 1 follows 2"),
        ("x = [0, 1]\nvalues = [1, 2, 3]", "f(x)", "tables.f: values: expected 2 numbers"),
        ("x = [0, 1]\ny = [0, 1]\nvalues = [[1, 2], [3]]", "f(x, u)", "expected 2 rows of 2"),
        ("x = [0]\nvalues = [1]", "f(x)", "at least two points"),
        ('x = ["0 deg", "1 m"]\nvalues = [1, 2]', "f(x)", r"tables.f.x\[1\]: .* to deg"),
        ("x = [0, 1]\nvalues = [1, 2]", "f(x, u)", "f takes 1 argument"),
        ("x = [0, 1]\nvalues = [1, 2]", "f", "f is a table"),
        ('file = "absent.csv"', "f(x)", "tables.f.file: absent.csv: cannot read it"),
    ],
)
def test_a_bad_table_is_named(table, expression, message):
    with pytest.raises(InputError, match=message):
        with_table(table, expression)
