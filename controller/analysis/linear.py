"""The whole loop about trim, at the mean parameters: plant, steady filter, delay and law."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.law import Law
from plant_sim.arrays import Floats
from plant_sim.model.model import Model
from plant_sim.model.trim import inverse

_MAX_SIZE = 300
_MAX_CELLS = 8  # for a sensor's delay. A longer one is approximated, by Thiran's all-pass filters
_DOUBLINGS = 30


def mean_gain(model: Model, law: Law) -> Floats:
    """K in u = trim + K·deviation, over the states and then the deflections that lag."""
    m, size = len(model.inputs), len(model.states) + len(model.actuated)
    if not law.order:
        return np.zeros((m, size))
    return law.linear_gain(model, np.zeros(len(model.parameters)))


def held_period(
    model: Model, law: Law, period_s: float, drifting: Sequence[int] = ()
) -> tuple[Floats, Floats, Floats]:
    """Φ, Γ and K over the states, every deflection and any offsets, for a held command."""
    from scipy.linalg import expm, matrix_balance  # slow to import

    n, m = len(model.states), len(model.inputs)
    size = n + m + len(drifting)
    motion = np.zeros((size + m, size + m))
    motion[:n, :n], motion[:n, n + m : size] = model.state_matrix, np.eye(n)[:, list(drifting)]
    for j, actuator in enumerate(model.actuators):
        motion[:n, j + (n if actuator.lag_s else size)] = model.input_matrix[:, j]
        motion[n + j, [n + j, size + j]] = np.array([-1, 1]) / (actuator.lag_s or period_s / 50)
    balanced, (units, _) = matrix_balance(motion * period_s, permute=False, separate=True)
    with np.errstate(all="ignore"):
        step = (units[:, None] * expm(balanced) / units)[:size]
    gain = np.zeros((m, size))
    gain[:, [*range(n), *(n + j for j in model.actuated)]] = mean_gain(model, law)
    return step[:, :size], step[:, size:], gain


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
    drift: Floats | None = None  # the density of each state's offset
    yielding: Sequence[int] = ()  # the entries of (x, u) that give way to offsets

    @cached_property
    def closed(self) -> Closed | None:
        """Its state is the plant's, the filter's prediction, and the commands on their way.

        None if it does not settle, or its delay makes it too large.
        """
        Phi, Gamma, K, H, units, noise = self._seen()
        (k, m), delay = Gamma.shape, self.delay_ticks
        if (size := 2 * k + m * delay) > _MAX_SIZE or not np.isfinite(Phi).all():
            return None
        # Each signal is a matrix on the loop's state, and then on e.
        plant, prior, queue, e = np.vsplit(np.eye(size + len(H)), [k, 2 * k, size])
        first = len(self.sizes) + m
        plant[first : first + len(self._drifting)] = 0  # only the filter has offsets
        gain = self._kalman_gain(Phi, H, units, noise)
        estimate = ahead = prior + gain @ (H @ (plant - prior) + e)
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
        A, kicks = self.closed.A, self.closed.G * model.sensor_std * np.sqrt(self._every)
        spread = kicks @ kicks.T
        spread[:n, :n] += np.diag(model.process_noise * self.period_s)
        for _ in range(_DOUBLINGS):
            spread, A = spread + A @ spread @ A.T, A @ A
        return np.sqrt(np.abs(spread.diagonal()[:n]))  # type: ignore[no-any-return]

    @property
    def _drifting(self) -> list[int]:
        return [] if self.drift is None else np.flatnonzero(self.drift).tolist()

    @property
    def _every(self) -> Floats:
        return self.model.pacing(self.period_s)[0]

    def _seen(self) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
        """Φ, Γ, K and H, with the readings on their way. Then each variable's size and noise.

        A slow sensor counts as a noisier one at every tick, and as later by half its period.
        """
        model, drifting, (n, m) = self.model, self._drifting, self.model.input_matrix.shape
        Phi, Gamma, K = held_period(model, self.law, self.period_s, drifting)
        drift = np.zeros(0) if self.drift is None else self.drift[drifting]
        if drifting:
            target, free = np.zeros((n + m, len(drifting))), list(self.yielding)
            target[free] = -inverse(model.local.slopes[:, free])[:, drifting]
            K[:, n + m :] = target[n:] - K[:, : n + m] @ target
        lags = model.pacing(self.period_s)[1] + (self._every - 1) / 2
        cells = [min(math.ceil(lag), _MAX_CELLS) for lag in lags]
        at, more = len(Phi), sum(cells)
        Phi, Gamma = np.pad(Phi, (0, more)), np.pad(Gamma, ((0, more), (0, 0)))
        K, H = np.pad(K, ((0, 0), (0, more))), np.zeros((len(lags), len(Phi)))
        H[:, : n + m] = model.reading_slopes
        for j, count in enumerate(cells):
            for _ in range(count):
                through = (count - lags[j]) / (count + lags[j])
                reading = through * H[j] + np.eye(len(Phi))[at]
                Phi[at], H[j], at = H[j] - through * reading, reading, at + 1
        # The deflections are known, and have no size.
        offsets, readings = np.sqrt(drift * self.period_s), np.repeat(self.sensor_std, cells)
        units = np.r_[self.sizes, np.zeros(m), offsets, readings]
        return Phi, Gamma, K, H, units, np.r_[self.process_noise, np.zeros(m), drift, 0 * readings]

    def _kalman_gain(self, Phi: Floats, H: Floats, units: Floats, noise: Floats) -> Floats:
        """By doubling, with each variable in its own size."""
        unknown, stds = np.flatnonzero(units), self.sensor_std * np.sqrt(self._every)
        sizes, whole = units[unknown], np.zeros((len(Phi), len(H)))
        A = (Phi[np.ix_(unknown, unknown)] * sizes / sizes[:, None]).T
        C = H[:, unknown] * sizes / stds[:, None]
        P = np.diag(noise[unknown] * self.period_s / sizes**2 + 1e-30)
        G, identity = C.T @ C, np.eye(len(A))
        with np.errstate(all="ignore"):
            for _ in range(_DOUBLINGS):
                W = np.linalg.inv(identity + G @ P)
                A, G, P = A @ W @ A, G + A @ W @ G @ A.T, P + A.T @ P @ W @ A
                if not 1e-30 < np.abs(A).max() < 1e100:
                    break
            gain = np.linalg.solve(C @ P @ C.T + np.eye(len(C)), C @ P).T
        whole[unknown] = sizes[:, None] * gain / stds
        return whole
