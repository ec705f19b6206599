"""The whole loop about trim, at the mean parameters: plant, steady filter, delay and law."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.law import Law
from plant_sim.arrays import Floats
from plant_sim.chaos.basis import ChaosBasis
from plant_sim.model.model import Model

_MAX_SIZE = 300
_DOUBLINGS = 30


def mean_gain(model: Model, law: Law) -> Floats:
    """K in u = trim + K·deviation, over the states and then the deflections that lag."""
    m, size = len(model.inputs), len(model.states) + len(model.actuated)
    if not law.order:
        return np.zeros((m, size))
    modes = len(law.outputs) // m
    at_means = ChaosBasis(model.parameters, law.chaos_order)(np.zeros(len(model.parameters)))
    gains = law.feedback.linear[:, ::modes].reshape(m, modes, size)
    return np.einsum("k,jki->ji", at_means, gains)  # type: ignore[no-any-return]


def held_period(model: Model, law: Law, period_s: float) -> tuple[Floats, Floats, Floats]:
    """Φ, Γ and K over the states and every deflection, for a command held over a period."""
    from scipy.linalg import expm, matrix_balance  # slow to import

    n, m = len(model.states), len(model.inputs)
    motion = np.zeros((n + 2 * m, n + 2 * m))
    motion[:n, :n] = model.state_matrix
    for j, actuator in enumerate(model.actuators):
        motion[:n, n + j + m * (actuator.lag_s == 0)] = model.input_matrix[:, j]
        motion[n + j, [n + j, n + m + j]] = np.array([-1, 1]) / (actuator.lag_s or period_s / 50)
    balanced, (units, _) = matrix_balance(motion * period_s, permute=False, separate=True)
    with np.errstate(all="ignore"):
        step = (units[:, None] * expm(balanced) / units)[: n + m]
    gain = np.zeros((m, n + m))
    gain[:, [*range(n), *(n + j for j in model.actuated)]] = mean_gain(model, law)
    return step[:, : n + m], step[:, n + m :], gain


class Closed(NamedTuple):
    """s⁺ = A s + B v + G e and u = C s. v adds to the plant's input, and e to the readings."""

    A: Floats
    B: Floats
    C: Floats
    G: Floats


@dataclass
class LinearLoop:
    model: Model
    law: Law
    period_s: float
    delay_ticks: int
    sizes: Floats  # of the states
    process_noise: Floats  # these two are what the filter assumes
    sensor_std: Floats

    @cached_property
    def closed(self) -> Closed | None:
        """Its state is the plant's, the filter's prediction, and the commands on their way.

        None if it does not settle, or its delay makes it too large.
        """
        Phi, Gamma, K = held_period(self.model, self.law, self.period_s)
        (k, m), H, delay = Gamma.shape, self.model.reading_slopes, self.delay_ticks
        if (size := 2 * k + m * delay) > _MAX_SIZE or not np.isfinite(Phi).all():
            return None
        # Each signal is a matrix on the loop's state, and then on e.
        plant, prior, queue, e = np.vsplit(np.eye(size + len(H)), [k, 2 * k, size])
        estimate = ahead = prior + self._kalman_gain(Phi, H) @ (H @ (plant - prior) + e)
        for tick in range(delay if self.law.design == "sampled" else 0):
            ahead = Phi @ ahead + Gamma @ queue[tick * m : (tick + 1) * m]
        commands = np.vstack([queue, K @ ahead])
        pushed = Gamma @ commands[:m]
        following = np.vstack([Phi @ plant + pushed, Phi @ estimate + pushed, commands[m:]])
        A, G = np.hsplit(following, [size])
        if not np.isfinite(A).all() or np.abs(np.linalg.eigvals(A)).max() > 1 - 1e-10:
            return None
        return Closed(A, plant[:, :size].T @ Gamma, commands[:m, :size], G)

    @cached_property
    def noise_rms(self) -> Floats:
        """How far the model's stated noise keeps each state from trim. 0 if it has no bound."""
        model, n = self.model, len(self.sizes)
        if not (model.process_noise.any() or model.sensor_std.any()) or not self.closed:
            return np.zeros(n)
        A, kicks = self.closed.A, self.closed.G * model.sensor_std
        spread = kicks @ kicks.T
        spread[:n, :n] += np.diag(model.process_noise * self.period_s)
        for _ in range(_DOUBLINGS):
            spread, A = spread + A @ spread @ A.T, A @ A
        return np.sqrt(np.abs(spread.diagonal()[:n]))  # type: ignore[no-any-return]

    def _kalman_gain(self, Phi: Floats, H: Floats) -> Floats:
        """By doubling, in the states' own sizes. The deflections are known, and get none."""
        n, sizes = len(self.sizes), self.sizes
        A, C = (Phi[:n, :n] * sizes / sizes[:, None]).T, H[:, :n] * sizes / self.sensor_std[:, None]
        P = np.diag(self.process_noise * self.period_s / sizes**2 + 1e-30)
        G, identity = C.T @ C, np.eye(n)
        with np.errstate(all="ignore"):
            for _ in range(_DOUBLINGS):
                W = np.linalg.inv(identity + G @ P)
                A, G, P = A @ W @ A, G + A @ W @ G @ A.T, P + A.T @ P @ W @ A
                if not 1e-30 < np.abs(A).max() < 1e100:
                    break
            gain = np.linalg.solve(C @ P @ C.T + np.eye(len(C)), C @ P).T
        return np.vstack(
            [sizes[:, None] * gain / self.sensor_std, np.zeros((len(Phi) - n, len(C)))]
        )
