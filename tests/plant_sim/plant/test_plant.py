import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from plant_sim import Model, load_model
from plant_sim.plant.motion import deflection_after
from plant_sim.plant.plant import Plant

BWB = load_model("bwb")


def flown(plant, command=None):
    rows = [np.r_[plant.step(), plant.memory.state]]
    rows += [np.r_[plant.step(command), plant.memory.state] for _ in range(plant.ticks)]
    return np.hsplit(np.array(rows), 2)


def test_the_flight_and_its_cost_match_scipy():
    plant = Plant(
        BWB,
        rate_hz=1000,
        duration_s=2,
        initial={"alpha": "30 deg"},
        parameters={"xi": -3},
        noise=False,
    )
    start, (x, u) = plant.memory.state.copy(), BWB.trim([-3.0])
    _, states = flown(plant, [0.01])

    def rates(_, y):
        return [*BWB.rates(y[:3], [0.01], [-3]), np.sum((y[:3] - x) ** 2) + (0.01 - u[0]) ** 2]

    expected = solve_ivp(rates, (0, 2), [*start, 0], method="DOP853", rtol=1e-12, atol=1e-12).y[
        :, -1
    ]
    np.testing.assert_allclose([*states[-1], plant.memory.cost], expected, atol=1e-6)


def test_noise_has_its_stated_size_and_follows_the_seed():
    def fly(seed):
        return flown(Plant(BWB, rate_hz=1000, duration_s=10, seed=seed))

    readings, states = fly(1)
    np.testing.assert_allclose((readings - states).std(axis=0), 0.009, rtol=0.03)
    kicks = np.diff(states[:, 2]) - 1e-3 * BWB.rates(states[:-1], BWB.trim().inputs)[:, 2]
    assert kicks.var() == pytest.approx(0.1745e-3, rel=0.05)
    np.testing.assert_array_equal(fly(1)[0], readings)
    assert not np.array_equal(fly(2)[0], readings)


def test_sensors_have_bias_quantisation_and_dropouts():
    sensors = {"alpha": {"bias": "1 deg"}, "theta": {"quantum": 0.01}, "q": {"dropout": 0.2}}
    readings, states = flown(Plant(Model(BWB.text, sensors=sensors), rate_hz=1000, duration_s=5))
    assert np.degrees(readings - states)[:, 0].mean() == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(readings[:, 1], np.round(readings[:, 1], 2), atol=1e-15)
    assert np.isnan(readings).mean(axis=0) == pytest.approx([0, 0, 0.2], abs=0.02)


@given(st.floats(-1, 1), st.floats(0.01, 0.2), st.floats(0.2, 5), st.floats(0.001, 0.5))
def test_the_actuator_solves_its_equation(command, lag, limit, time):
    def rate(_, deflection):
        return np.clip((command - deflection) / lag, -limit, limit)

    expected = solve_ivp(rate, (0, time), [0.1], rtol=1e-9, atol=1e-11, max_step=lag / 2).y[0, -1]
    assert deflection_after(0.1, command, lag, limit, time) == pytest.approx(expected, abs=1e-6)


def test_the_deflection_keeps_to_its_rate_and_travel():
    model = Model(BWB.text, actuators={"elevator": {"rate_limit": "60 deg/s", "travel": "5 deg"}})
    plant = Plant(model, rate_hz=100, duration_s=0.3, noise=False)
    degrees = [
        np.degrees(plant.step([1.0]) is not None and plant.memory.motion.deflection[0])
        for _ in range(30)
    ]
    assert np.diff(degrees).max() == pytest.approx(0.6)
    assert max(degrees) == pytest.approx(5)


HEAD = 'states = ["x"]\ninputs = ["u"]\n'


def test_a_model_in_tiny_units_trims_and_is_judged_in_them():
    model = Model(HEAD + '[dynamics]\nx = "u + log(x/1e-7)*1e-7"\n[trim]\nfree = { x = 2e-7 }')
    assert (model.trim().states[0], model.state_matrix[0, 0]) == pytest.approx((1e-7, 1), rel=1e-6)
    plant = Plant(model, rate_hz=100, duration_s=1, initial={"x": 1.1e-7})
    flown(plant)
    assert plant.outcome == "not recovered"


def test_a_start_that_is_stiff_is_flown_in_finer_steps():
    """x' = -x³ from 30 costs ∫ x² dt = ½ ln(1 + 1800 t)."""
    model = Model(HEAD + '[dynamics]\nx = "u - x**3"')
    flown(plant := Plant(model, rate_hz=10, duration_s=1, initial={"x": 30}))
    assert plant.memory.cost == pytest.approx(np.log(1801) / 2, rel=1e-4)
