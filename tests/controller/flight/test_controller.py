import numpy as np
import pytest

from controller import Controller, design
from plant_sim import load_model

BWB = load_model("bwb")


def command(controller, modes, germ=0.0):
    trim = BWB.trim().inputs
    return controller.step(0, modes, [germ], trim, trim)[0], controller.status


def test_the_command_is_the_trim_plus_the_input_modes_at_the_estimate():
    law, germ = design(BWB, order=5, design="continuous"), -0.8
    modes = np.array([[0.4, 0.01], [0.1, -0.02], [-0.2, 0.03]])
    x, u = BWB.trim([germ * np.sqrt(30)])
    expected = u[0] + law((modes - np.c_[x, np.zeros(3)]).ravel()) @ [1, germ]
    assert command(Controller(BWB, law), modes, germ) == (
        pytest.approx(expected, abs=1e-9),
        "normal",
    )


def test_outside_the_range_or_on_nan_the_command_is_safe():
    law, trim = (
        design(BWB, order=5, design="continuous"),
        pytest.approx(BWB.trim().inputs[0], abs=1e-9),
    )
    edge, far, lost = ([[alpha, 0], [0, 0], [0, 0]] for alpha in (BWB.range[0, 1], 5.0, np.nan))
    assert command(Controller(BWB, law), far) == (
        command(Controller(BWB, law), edge)[0],
        "out of range",
    )
    assert command(Controller(BWB, law, out_of_range="trim"), far) == (trim, "out of range")
    assert command(Controller(BWB, law), lost) == (trim, "not finite")
    assert command(Controller(BWB, law), edge, germ=np.nan) == (trim, "not finite")
