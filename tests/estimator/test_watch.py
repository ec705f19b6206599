"""Sensors that lie, on a cart that coasts: x = 2(1 - exp(-t/2))."""

import numpy as np
import pytest
from models import second_order

from benchmarks.sensors import ticks_to_detect
from estimator import FilterpyUkf, Ukf
from estimator.watch import HEALTHS
from hil import load_scenario
from hil.assembly.offline import loop_of
from plant_sim import Model

CART = Model(second_order("u - 0.5*v", "sensors = { x.noise_std = 0.01, v.noise_std = 0.01 }"))
TIME = np.arange(400) / 100
TRUTH = np.c_[2 - 2 * np.exp(-TIME / 2), np.exp(-TIME / 2)]


def watched(spoil, kind=Ukf):
    """Each sensor's run of diagnoses, and the last error."""
    readings = TRUTH + 0.01 * np.random.default_rng(0).normal(size=TRUTH.shape)
    spoil(readings)
    ukf, found = kind(CART, initial={"v": 1}), [["healthy"], ["healthy"]]
    for tick, reading in enumerate(readings):
        ukf.step(reading, [0], 0.01 * (tick > 0))
        for past, sensor in zip(found, ukf.memory.watch.sensors, strict=True):
            past += [HEALTHS[sensor.health]] * (past[-1] != HEALTHS[sensor.health])
    return [each[1:] for each in found], np.abs(ukf.state - TRUTH[-1]).max()


def adding(rows, sensor, value):
    return lambda readings: np.add.at(readings, (rows, sensor), value)


def freezing(sensor):
    return lambda readings: readings[100:, sensor].fill(readings[100, sensor])


@pytest.mark.parametrize("kind", [Ukf, FilterpyUkf])
@pytest.mark.parametrize(
    ("spoil", "diagnoses", "error"),
    [
        (adding(slice(0), 0, 0), [[], []], 0),
        (freezing(1), [[], ["stuck"]], 0),
        (adding(slice(100, None), 1, 0.3), [[], ["biased"]], 0),
        (adding(slice(100, 200), 1, 0.3), [[], ["biased", "healthy"]], 0),
        (adding(slice(100, None), 0, 0.3), [["jumped"], []], 0.3),
        (adding(slice(100, 200), 0, 0.3), [["jumped", "healthy"], []], 0),
        (adding(slice(2), 1, -1), [[], ["bad start", "healthy"]], 0),
    ],
    ids=["healthy", "stuck", "biased", "biased a while", "needed", "needed, a while", "late"],
)
def test_each_lie_is_named_and_dropped_where_the_other_suffices(kind, spoil, diagnoses, error):
    assert watched(spoil, kind) == (diagnoses, pytest.approx(error, abs=0.01))


def test_a_sensor_that_is_stuck_and_needed_is_named():
    assert watched(freezing(0))[0][0][-1] == "stuck"


def test_a_real_kick_is_believed_once_the_other_sensor_confirms_it():
    def kick(readings):
        readings[100:] += TRUTH[:300]

    diagnoses, error = watched(kick)
    assert (diagnoses[1][-1], error) == ("healthy", pytest.approx(TRUTH[299, 0], abs=0.01))


def test_healthy_flights_raise_no_alarm():
    loop = loop_of(load_scenario("actuator"))
    for seed in range(100):
        loop.reset()
        list(loop.fly(seed, 8192))
        assert (loop.plant.tick, loop.ukf.watch.alarms) == (1500, 0)


def test_each_of_the_aircrafts_sensors_is_named_within_half_a_second():
    scenario = load_scenario("actuator")
    assert max(ticks_to_detect(scenario, j, bias) for j in range(3) for bias in (None, 0.45)) < 50
