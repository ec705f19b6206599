import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.linalg import expm

from estimator import FilterpyUkf, Ukf
from plant_sim import Model
from plant_sim.plant.plant import Plant

H, NOISE = 0.01, np.array([0.05, 0.2])
SPRING = """
states = ["x", "v"]
inputs = ["u"]
max_step_s = 0.001
dynamics = { x = "v", v = "u - 2*x - 0.3*v" }
process_noise = { x = 0.01, v = 0.4 }
sensors = { x = { noise_std = 0.05 }, v = { noise_std = 0.2 } }
"""


def augmented(lag):
    """filterpy's Kalman filter on (x, v), and then x as it was at each of the last ticks."""
    step = expm(H * np.array([[0, 1, 0], [-2, -0.3, 1], [0, 0, 0]]))
    kalman, size = KalmanFilter(2 + lag, 1), 2 + lag
    kalman.F, kalman.B = np.eye(size, k=-1), np.pad(step[:2, 2:], ((0, lag), (0, 0)))
    kalman.F[:3, :2] = *step[:2, :2], (1, 0)
    kalman.P, kalman.Q = (np.diag([*pair, *[0] * lag]) for pair in ((1, 1), (0.01 * H, 0.4 * H)))
    return kalman


@pytest.mark.parametrize(
    ("kind", "every", "phase", "holds"),
    [(Ukf, 1, 0, False), (FilterpyUkf, 1, 0, False), (Ukf, 2, 0, False), (Ukf, 2, 1, True)],
)
def test_a_late_sensor_gives_the_kalman_filter_on_the_augmented_state(kind, every, phase, holds):
    """A rig may have another rhythm than the plant's, and may repeat a reading until the next."""
    lag = 3 if every == 1 else 4
    model = Model(SPRING, sensors={"x": {"delay_s": lag * H, "rate_hz": 1 / (every * H)}})
    ukf = kind(model, initial_variance={"x": 1, "v": 1}, outlier_patience=0)
    kalman, random, held, errors = augmented(lag), np.random.default_rng(0), np.nan, []
    for tick in range(900 if phase else 200):
        u, readings = random.normal(size=1), NOISE * random.normal(size=2)
        is_new = tick >= lag + phase and (tick - lag - phase) % every == 0 and not 50 < tick < 60
        held = readings[0] if is_new else held if holds and not 50 < tick < 60 else np.nan
        ukf.step([held, readings[1]], u, H * (tick > 0))
        if tick:
            kalman.predict(u[:, None])
        for j, column in [(1, 1), *[(0, -1)] * is_new]:
            kalman.update(readings[j], NOISE[j] ** 2, np.eye(2 + lag)[[column]])
        errors.append(np.r_[ukf.state - kalman.x[:2, 0], (ukf.covariance - kalman.P[:2, :2]).flat])
    assert np.abs(errors[800 if phase else 0 :]).max() < 1e-9


def test_the_plant_sends_each_reading_as_old_as_its_delay():
    model = Model(SPRING, sensors={"x": {"delay_s": 0.035, "rate_hz": 30}})
    plant = Plant(model, rate_hz=100, duration_s=3, initial={"x": 1}, noise=False)
    readings = np.array([plant.step([0])[0] for _ in range(304)])
    taken_s = np.flatnonzero(np.isfinite(readings)) * H - 0.035
    exact = [expm(t * np.array([[0, 1], [-2, -0.3]]))[0, 0] for t in taken_s]
    assert (len(taken_s), taken_s[0]) == (90, pytest.approx(0.005))
    assert readings[np.isfinite(readings)] == pytest.approx(exact, abs=2 * H**2 / 8)


@pytest.mark.parametrize(("rate_hz", "delay_s"), [(5, 0.255), (7, 0.243)])
def test_between_ticks_the_filter_still_knows_its_error(rate_hz, delay_s):
    sensors = {
        "x": {"delay_s": delay_s, "rate_hz": rate_hz, "noise_std": 1e-3},
        "v": {"noise_std": 9},
    }
    model = Model(SPRING.replace("0.01, v = 0.4", "0, v = 1e-6"), sensors=sensors)
    plant, ukf = (
        Plant(model, rate_hz=100, duration_s=20, initial={"x": 5}),
        Ukf(model, initial={"x": 5}),
    )
    errors = []
    for tick in range(800):
        ukf.step(plant.step([0]), [0], H * (tick > 0))
        errors.append((ukf.state - plant.state) / np.sqrt(ukf.covariance.diagonal()))
    assert np.sqrt(np.mean(np.square(errors[100:]))) < 2
