import control
import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_lyapunov

from benchmarks.adaptation import PENDULUM
from controller import design, load_law
from controller.synthesis.design import surveyed
from plant_sim import InputError, Model

MODEL, H = Model(PENDULUM), 0.01
OPTIONS = {"rate_hz": 100, "R": [0.1]}
WEIGHTS = {"Q": None, "R": [0.1], "N": None, "rate_weight": None}


def known(a, b):
    lines = [line for line in PENDULUM.splitlines() if not line.startswith("parameters")]
    return Model("\n".join([*lines, f"constants = {{ a = {a}, b = {b} }}"]))


def germs(a, b):
    return (np.array([a, b]) - MODEL.means) / MODEL.stds


@pytest.mark.parametrize(("a", "b"), [(5, 2.4), (29.9, 0.41), (2.1, 0.41), (13, 1)])
def test_at_any_parameters_it_is_the_law_for_those_alone(a, b):
    design(MODEL, order=3, chaos_order=None, design="continuous", **OPTIONS).save("law.json")
    flown = load_law("law.json").given(MODEL, germs(a, b))[0]
    lqr = control.lqr([[0, 1], [a, -0.1]], [[0], [b]], np.eye(2), 0.1)[0][0]
    alone = design(known(a, b), order=3, design="continuous", **OPTIONS).feedback.coefficients[0]
    assert flown[1:3] == pytest.approx(-lqr, rel=0.02)
    assert flown == pytest.approx(alone, abs=0.01 * np.abs(alone).max())


def test_the_papers_design_stays_where_it_passes_and_a_stated_order_is_obeyed():
    narrow = Model(PENDULUM.replace("low = 2,", "low = 25,").replace("low = 0.4", "low = 2.1"))
    assert design(narrow, order=1, chaos_order=None, **OPTIONS).expansion is None
    assert design(MODEL, order=1, chaos_order=1, **OPTIONS).expansion is None
    stated = design(MODEL, order=1, chaos_order=2, expansion="collocation", **OPTIONS)
    assert (stated.chaos_order, len(stated.outputs)) == (2, 6)
    with pytest.raises(InputError, match="expansion: unknown choice"):
        design(MODEL, expansion="sparse")


def test_the_survey_is_the_lyapunov_cost_of_each_loop():
    law = design(MODEL, order=1, **OPTIONS)
    survey, unstable = surveyed(MODEL, law, 0, **WEIGHTS), 0

    def cost(a, b, gain):
        """With the integral over a tick by Simpson's rule."""
        flows = [
            expm(t * np.array([[0, 1, 0], [a, -0.1, b], [0, 0, 0]])) @ np.vstack([np.eye(2), gain])
            for t in (0, H / 2, H)
        ]
        rate = sum(
            w * F.T @ np.diag([1, 1, 0.1]) @ F for w, F in zip((1, 4, 1), flows, strict=True)
        )
        is_stable = np.abs(np.linalg.eigvals(flows[2][:2])).max() < 1
        return solve_discrete_lyapunov(flows[2][:2].T, rate * H / 6) if is_stable else None

    for point, ratio, unsure in list(zip(survey.germs, survey.known, survey.unsure, strict=True))[
        ::-9
    ]:
        a, b = MODEL.means + MODEL.stds * point
        least = cost(a, b, design(known(a, b), order=1, **OPTIONS).feedback.linear)
        for found, at in ((ratio, point), (unsure, [0, 0])):
            flown = cost(a, b, law.linear_gain(MODEL, np.array(at, float)))
            expected = np.inf if flown is None else np.trace(np.linalg.solve(least, flown)) / 2
            assert found == pytest.approx(expected, rel=1e-5)
            unstable += flown is None
    assert unstable > 2
