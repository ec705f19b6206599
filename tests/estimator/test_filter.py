import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from models import TANKS, scalar
from scipy.linalg import expm

from controller import design
from estimator import FilterpyUkf, Ukf
from hil import load_scenario, simulate, simulate_scenario
from plant_sim import ChaosBasis, Model, load_model

BWB = load_model("bwb")

BOTH = pytest.mark.parametrize("kind", [Ukf, FilterpyUkf])


def random_walk(kind):
    one = {"x": 1}
    return kind(Model(scalar("u")), initial_variance=one, process_noise=one, sensor_std=one)


@BOTH
def test_the_random_walk(kind):
    def after(ukf, reading, elapsed_s):
        ukf.step([reading], [0], elapsed_s)
        return [ukf.state[0], ukf.covariance[0, 0]]

    ukf = random_walk(kind)
    assert after(ukf, 1, 1) == pytest.approx([2 / 3, 2 / 3])
    assert after(ukf, 1, 0) == pytest.approx([0.8, 0.4])
    assert after(ukf, np.nan, 1) == pytest.approx([0.8, 1.4])
    assert after(ukf, np.inf, 0) == pytest.approx([0.8, 1.4])
    assert after(random_walk(kind), 1, 0) == pytest.approx([0.5, 0.5])


SPRING = Model(
    'states=["x","v"]\ninputs=["u"]\n[dynamics]\nx="v"\nv="u-x"\n[measurements]\ny="x+v"'
)


@given(
    st.lists(
        st.tuples(st.floats(-1, 1), st.floats(-1, 1), st.floats(0.001, 0.05)),
        min_size=1,
        max_size=10,
    )
)
def test_on_a_linear_model_it_is_the_kalman_filter(steps):
    tuning = {"initial_variance": {"x": 2, "v": 3}, "process_noise": {"x": 0, "v": 0.5}}
    ukf, kalman = (
        Ukf(SPRING, sensor_std={"y": 0.5}, outlier_patience=0, **tuning),
        KalmanFilter(2, 1, 1),
    )
    kalman.P, kalman.H, kalman.R = np.diag([2.0, 3]), np.ones((1, 2)), np.eye(1) / 4
    for reading, force, dt in steps:
        held = expm(np.array([[0, 1, 0], [-1, 0, 1], [0, 0, 0]]) * dt)
        kalman.predict(force, held[:2, 2:], held[:2, :2], np.diag([0, 0.5 * dt]))
        kalman.update(reading)
        ukf.step([reading], [force], dt)
    np.testing.assert_allclose(ukf.state, kalman.x[:, 0], atol=1e-9)
    np.testing.assert_allclose(ukf.covariance, kalman.P, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("paper", {}), ("actuator", {"plant.sensors.q.dropout": 0.2, "estimator.outlier_gate": 2.5})],
)
def test_it_equals_filterpy_over_a_whole_recovery(name, overrides):
    scenario = load_scenario(name, {"plant.parameters.xi": -3, "run.duration_s": 9} | overrides)
    plant, controller = scenario.plant(), scenario.controller()
    ours, theirs = (
        scenario.estimator(),
        scenario.varied(estimator={"filter": "filterpy"}).estimator(),
    )
    applied = pending = scenario.model.trim().inputs
    reading, worst = plant.step(), 0.0
    for tick in range(plant.ticks):
        for ukf in (ours, theirs):
            ukf.step(reading, applied, scenario.period_s * (tick > 0))
        for quantity in ("modes", "parameters", "covariance"):
            worst = np.maximum(
                worst, np.abs(getattr(ours, quantity) - getattr(theirs, quantity)).max()
            )
        command = controller.step(tick, ours.modes, ours.germs, ours.deflection, pending).copy()
        reading, applied, pending = plant.step(pending), pending, command
    assert isinstance(theirs, FilterpyUkf)
    assert plant.outcome == "recovered"
    assert worst < 1e-9


@pytest.mark.parametrize("order", [1, 2, 3])
def test_mode_strengths_are_covariances_with_the_basis(order):
    model = Model(TANKS)
    ukf = Ukf(model, chaos_order=order)
    for tick in range(5):
        ukf.step([1.1 + 0.01 * tick, 2.0], model.trim().inputs, 0.05 * (tick > 0))
    mean = np.r_[ukf.state, ukf.parameters]
    # A dense product rule over all five variables, which knows nothing of the filter's root.
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    grid = np.stack(np.meshgrid(*[np.arange(4)] * 5), axis=-1).reshape(-1, 5)
    points = mean + nodes[grid] @ np.linalg.cholesky(ukf.covariance).T
    basis = ChaosBasis(model.parameters, order)((points[:, 3:] - model.means) / model.stds)
    expected = ((points - mean)[:, :3].T * (weights / weights.sum())[grid].prod(axis=1)) @ basis
    assert np.abs(expected[:, -1]).max() > 1e-6
    np.testing.assert_allclose(ukf.modes[:, 1:], expected[:, 1:], atol=1e-12)


@BOTH
def test_a_spike_is_skipped_but_a_lasting_jump_is_followed(kind):
    ukf = random_walk(kind)

    def after(*readings):
        for reading in readings:
            ukf.step([reading], [0], 1)
        return ukf.state[0]

    assert after(0, 0, 1000, 0, -1000, 1000, 0) == 0
    assert after(1000, 1000, 1000) == 0
    assert after(*[1000] * 20) == pytest.approx(1000)


@pytest.mark.parametrize(
    "tuning",
    [
        {"estimator.sensor_std": dict.fromkeys(BWB.states, 0), "plant.noise": False},
        {"estimator.sensor_std": dict.fromkeys(BWB.states, 1e-14), "plant.noise": False},
        {"estimator.initial_variance": {"alpha": 0, "theta": 0, "q": 0, "xi": 0}},
    ],
    ids=["zero R", "tiny R", "singular P0"],
)
def test_degenerate_tunings_still_recover(tuning):
    flight = simulate_scenario(load_scenario("paper", tuning))
    assert flight.outcome == "recovered"
    assert flight.estimates["alpha"][-1] == pytest.approx(flight.states["alpha"][-1], abs=0.02)


def test_an_hour_at_trim():
    flight = simulate(BWB, design(BWB, rate_hz=200), settings={"run.duration_s": 3600})
    assert flight.outcome == "recovered"
    assert np.abs(flight.estimates["alpha"] - flight.states["alpha"])[1:].max() < 0.005
    assert abs(flight.estimates["xi"][-1]) < 3 * np.sqrt(30)
