import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plant_sim import InputError, Model, load_model
from plant_sim.algebra.elementary import FUNCTIONS
from plant_sim.compiler.tape import Tape
from plant_sim.model.slopes import derivatives

BALL = load_model("maglev")
TRIMMER = BALL.trimmer()


@given(st.floats(0.02, 0.3), st.floats(0.001, 0.03))
def test_the_compiled_trim_is_the_closed_form_on_the_known_branch(mass, gap):
    current = gap * np.sqrt(2 * mass * 9.81 / 6.53e-5)
    assert TRIMMER(np.array([mass, gap])) == pytest.approx(
        [gap, 0, current, 11 * current], rel=1e-12
    )


def test_where_there_is_no_trim_it_says_so_and_stays_finite():
    assert np.isfinite(TRIMMER(np.array([-0.07, 0.007]))).all()
    assert not TRIMMER.memory.is_found


def test_a_set_point_with_no_trim_is_named():
    model = Model("""
        states = ["h"]
        inputs = ["u"]
        dynamics.h = "tanh(u) - h"
        setpoints.level = { default = 0.5, range = [0, 2] }
        trim = { fixed = { h = "level" }, free = { u = 0 } }""")
    assert model.at({"level": 0.99}).trim().inputs == pytest.approx(np.arctanh(0.99))
    with pytest.raises(InputError, match="at level = 2: no trim"):
        _ = model.ends
    with pytest.raises(InputError, match=r"setpoints.level: 3 is outside its range, 0 to 2"):
        model.at({"level": 3})


@pytest.mark.parametrize("function", [*(f.ufunc for f in FUNCTIONS.values()), np.power, np.divide])
def test_each_functions_slope_is_its_difference_quotient(function):
    tape, point, h = Tape(), np.array([0.3, 0.8]), 1e-6
    x = tape.slots("x", 2)
    slopes = derivatives(tape, [function(*x[: function.nin])], x)[0]
    expected = [
        (function(*(point + d)[: function.nin]) - function(*(point - d)[: function.nin])) / (2 * h)
        for d in h * np.eye(2)
    ]
    assert tape.program(slopes)(point, [], []) == pytest.approx(expected, abs=1e-8)
