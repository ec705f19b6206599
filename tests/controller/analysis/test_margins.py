"""The loop is built again here from python-control's own regulator, filter and algebra."""

import control
import numpy as np
import pytest
from models import scenario_of, second_order

from controller.analysis.linear import mean_gain
from controller.analysis.margins import margins

NOISE = 'measurements.y = "x"\nsensors.y.noise_std = 0.01\nprocess_noise.v = 0.1'


@pytest.mark.parametrize(("stiffness", "delay"), [(9.81, 0), (9.81, 3), (-4, 1)])
def test_the_margins_are_python_controls(stiffness, delay):
    scenario = scenario_of(
        second_order(f"{stiffness}*x - 0.1*v + u", NOISE), run__delay_ticks=delay
    )
    plant = control.c2d(control.ss([[0, 1], [stiffness, -0.1]], [[0], [1]], [[1, 0]], 0), 0.01)
    A, B, C, K = plant.A, plant.B, plant.C, mean_gain(scenario.model, scenario.law)
    _, P, _ = control.dlqe(A, np.eye(2), C, np.diag([0, 0.1 * 0.01]), 1e-4)
    L = P @ C.T / (C @ P @ C.T + 1e-4)
    z = np.exp(1j * (angles := np.geomspace(1e-4, 3.14, 4000)))

    def loop_gain(z):
        keep = np.eye(2) - L @ C
        by_reading, by_input = np.linalg.solve(np.eye(2) - keep @ A / z, np.c_[L, keep @ B / z]).T
        powers = [np.linalg.matrix_power(A, k) for k in range(delay + 1)]
        queued = sum(powers[delay - 1 - i] @ B[:, 0] * z**i for i in range(delay))
        law = K @ powers[-1] @ by_reading / (z**delay - K @ (powers[-1] @ by_input + queued))
        return -law[0] * plant(z)

    response = control.frd([loop_gain(each) for each in z], angles / 0.01, smooth=True)
    gains, phases, _, _, crossovers, _ = control.stability_margins(response, returnall=True)
    found = margins(scenario.judge.loop)["u"]
    gains = np.r_[gains, -1 / loop_gain(1).real]  # a response has no point at 0 Hz
    assert found.gain_up == pytest.approx(gains[gains > 1].min(), rel=1e-3)
    assert found.gain_down == pytest.approx(gains[gains < 1].max(initial=0), rel=1e-3)
    assert found.phase_deg == pytest.approx(np.abs(phases).min(initial=np.inf), rel=1e-3)
    delays = np.radians(phases % 360) / crossovers
    assert found.delay_s == pytest.approx(delays.min(initial=np.inf), rel=1e-3)
