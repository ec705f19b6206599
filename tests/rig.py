"""A simulator for the tests: the F-8, integrated here, behind any wire format."""

import socket

import numpy as np
from harness import PATIENCE_S

DT = 0.01


class F8:
    def __init__(self, effect=1.0):
        self.state, self.effect, self._pending = np.array([0.4, 0.0, 0.0]), effect, 0.0
        self.cost = 0.0

    def step(self, answer, dt=DT):
        """The answer acts one sample later."""
        u, self._pending = self.effect * self._pending, answer
        for _ in range(20):
            a, theta, q = self.state
            self.cost += dt / 20 * (0.25 * self.state @ self.state + u * u)
            self.state = self.state + dt / 20 * np.array(
                [
                    -0.877 * a
                    + q
                    + 0.47 * a * a
                    - 0.088 * a * q
                    - 0.019 * theta**2
                    + 3.846 * a**3
                    - a * a * q
                    + (0.28 * a * a - 0.215) * u,
                    q,
                    -4.208 * a
                    - 0.396 * q
                    - 0.47 * a * a
                    - 3.564 * a**3
                    + (6.265 * a * a - 20.967) * u,
                ]
            )


def open_socket(port=0):
    link = socket.socket(type=socket.SOCK_DGRAM)
    link.bind(("127.0.0.1", port))
    link.settimeout(PATIENCE_S)
    return link
