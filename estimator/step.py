"""The compiled square-root unscented Kalman filter over z = (germs, states), and its modes.

With d_i the offset of sigma point i from the central one, w their common weight and s = w Σ d_i,
the scaled unscented transform has mean centre + s and covariance w Σ d_i d_i' + (β - α²) s s'.
Every term is a square, so each new root comes from one orthogonalisation, with no downdate, and
the covariance cannot lose its definiteness.
"""

import math

from estimator.watch import Watch, restart_watch, watch
from plant_sim.arrays import Floats
from plant_sim.chaos.basis import BasisTables, evaluate_basis
from plant_sim.compiler.blocks import Block, floats
from plant_sim.compiler.kernels import Equations, kernel
from plant_sim.compiler.vectors import all_finite, clip, copy
from plant_sim.plant.motion import Motion, actuate, count_steps, evaluate_inside, fly_step


class FilterBlock(Block):
    """`z` counts the germs and the states, and `points` is 2 z + 1."""

    motion: Motion
    basis: BasisTables
    watch: Watch
    # Given for each step.
    restarts: bool = False  # go back to the prior, in place of predicting
    elapsed: float = 0.0  # s, since the last step
    applied: Floats = floats("inputs")  # the command over that time
    measurement: Floats = floats("measurements")  # NaN where a reading is missing
    # The tuning.
    first_mean: Floats = floats("z")  # the prior
    first_stds: Floats = floats("z")
    process_noise: Floats = floats("z")  # spectral densities
    sensor_std: Floats = floats("measurements")
    spread: float = 0.0  # of the sigma points, in standard deviations
    centre_weight: float = 0.0  # √(β - α²)
    prior_means: Floats = floats("parameters")  # a parameter is its mean + its std × its germ
    prior_stds: Floats = floats("parameters")
    support: Floats = floats("parameters", 2)  # of each germ
    nodes: Floats = floats("nodes", "parameters")  # a rule for a standard normal vector
    node_weights: Floats = floats("nodes")
    # What it knows.
    mean: Floats = floats("z")
    root: Floats = floats("z", "z")  # of the covariance: lower triangular
    # Scratch.
    sigma: Floats = floats("points", "z")
    readings: Floats = floats("points", "measurements")  # at each sigma point
    predicted: Floats = floats("z", "points + z")  # a wide root of the predicted covariance
    joint: Floats = floats("measurements + z", "points + measurements")  # one of (y, z)'s
    joint_root: Floats = floats("measurements + z", "measurements + z")  # that, triangular
    innovation: Floats = floats("measurements")
    state: Floats = floats("states")
    # The results of a step.
    germs: Floats = floats("parameters")
    parameters: Floats = floats("parameters")
    modes: Floats = floats("states", "modes")  # the mean, then each higher mode strength
    stds: Floats = floats("z")  # of the parameters, then the states
    skipped: int = 0  # readings that were missing or rejected


@kernel
def triangularise(rows: Floats, root: Floats) -> None:
    """root = the Cholesky factor of rows·rows', by modified Gram-Schmidt. It spoils `rows`."""
    count, width = rows.shape
    for i in range(count):
        square = 0.0
        for k in range(width):
            square += rows[i, k] * rows[i, k]
        root[i, i] = math.sqrt(square)
        inverse = 1 / root[i, i] if square > 0.0 else 0.0
        for j in range(i + 1, count):
            product = 0.0
            for k in range(width):
                product += rows[j, k] * rows[i, k]
            root[j, i] = product * inverse
            share = root[j, i] * inverse
            for k in range(width):
                rows[j, k] -= share * rows[i, k]


@kernel
def draw_sigma_points(m: FilterBlock) -> None:
    size = len(m.mean)
    for i in range(size):
        m.sigma[0, i] = m.mean[i]
        for j in range(size):
            m.sigma[1 + j, i] = m.mean[i] + m.spread * m.root[i, j]
            m.sigma[1 + size + j, i] = m.mean[i] - m.spread * m.root[i, j]


@kernel
def set_parameters(m: FilterBlock, germs: Floats) -> None:
    """The model is never asked about a value that the distribution rules out."""
    for i in range(len(m.parameters)):
        m.parameters[i] = m.prior_means[i] + m.prior_stds[i] * clip(germs[i], m.support[i])


@kernel
def transform(m: FilterBlock, points: Floats, column: int, row: Floats) -> float:
    """Return the mean of points[:, column], and start `row` with a root of its variance."""
    others = len(points) - 1
    weight = 0.5 / (m.spread * m.spread)
    root_weight = math.sqrt(weight)
    shift = 0.0
    for k in range(others):
        offset = points[k + 1, column] - points[0, column]
        row[k] = root_weight * offset
        shift += weight * offset
    row[others] = m.centre_weight * shift
    for k in range(others + 1, len(row)):
        row[k] = 0.0
    return float(points[0, column] + shift)


@kernel
def move_points(dynamics: Equations, m: FilterBlock, points: Floats) -> None:
    """Fly each point for m.elapsed under m.applied."""
    steps = count_steps(m.motion, m.elapsed)
    for _ in range(steps):
        actuate(m.motion, m.applied, m.elapsed / steps)
        for k in range(len(points)):
            set_parameters(m, points[k])
            for i in range(len(m.state)):
                m.state[i] = points[k, len(m.germs) + i]
            fly_step(dynamics, m.motion, m.state, m.parameters, m.elapsed / steps)
            for i in range(len(m.state)):
                points[k, len(m.germs) + i] = m.state[i]


@kernel
def measure_points(measure: Equations, m: FilterBlock, points: Floats) -> None:
    for k in range(len(points)):
        set_parameters(m, points[k])
        for i in range(len(m.state)):
            m.state[i] = points[k, len(m.germs) + i]
        inputs = m.motion.deflection
        evaluate_inside(measure, m.motion, m.state, inputs, m.parameters, m.readings[k])


@kernel
def predict(dynamics: Equations, m: FilterBlock) -> None:
    draw_sigma_points(m)
    move_points(dynamics, m, m.sigma)
    for i in range(len(m.mean)):
        m.mean[i] = transform(m, m.sigma, i, m.predicted[i])
        m.predicted[i, len(m.sigma) + i] = math.sqrt(m.process_noise[i] * m.elapsed)
    triangularise(m.predicted, m.root)


@kernel
def doubt(m: FilterBlock) -> None:
    """Keep the estimate, but be as unsure of it as at the start."""
    for i in range(len(m.mean)):
        for j in range(i + 1):
            m.root[i, j] = m.first_stds[i] if i == j else 0.0


@kernel
def restart(m: FilterBlock) -> None:
    m.restarts = False
    copy(m.mean, m.first_mean)
    doubt(m)
    restart_watch(m.watch)


@kernel
def update(measure: Equations, m: FilterBlock) -> None:
    """The root of the joint covariance of (y, z) holds the gain and the posterior's root."""
    count, size = len(m.measurement), len(m.mean)
    for attempt in range(2):
        draw_sigma_points(m)
        measure_points(measure, m, m.sigma)
        for j in range(count):
            m.innovation[j] = m.measurement[j] - transform(m, m.readings, j, m.joint[j])
            m.joint[j, len(m.sigma) + j] = m.sensor_std[j]
            sensor = m.watch.sensors[j]
            sensor.innovation, sensor.variance = m.innovation[j], 0.0
            for k in range(m.joint.shape[1]):
                sensor.variance += m.joint[j, k] * m.joint[j, k]
        if attempt == 0:
            watch(m.watch, m.measurement, m.elapsed)
        if attempt == 1 or not m.watch.reopens:
            break
        doubt(m)
    for j in range(count):
        if not m.watch.sensors[j].is_used:  # then it tells nothing about z
            m.skipped += 1
            m.innovation[j] = 0.0
            for k in range(len(m.sigma)):
                m.joint[j, k] = 0.0
    for i in range(size):
        transform(m, m.sigma, i, m.joint[count + i])
    triangularise(m.joint, m.joint_root)

    for j in range(count):
        for k in range(j):
            m.innovation[j] -= m.joint_root[j, k] * m.innovation[k]
        m.innovation[j] /= m.joint_root[j, j]
    for i in range(size):
        for j in range(count):
            m.mean[i] += m.joint_root[count + i, j] * m.innovation[j]
        for j in range(i + 1):
            m.root[i, j] = m.joint_root[count + i, count + j]
    for i in range(len(m.germs)):
        m.mean[i] = clip(m.mean[i], m.support[i])


@kernel
def mode_strengths(m: FilterBlock) -> None:
    """x_i0 = E[x_i] and x_ik = cov(x_i, Ψk), by quadrature over the Gaussian posterior.

    The germs come first in z, so the first columns of the root are all that x shares with them.
    """
    count, n = len(m.germs), len(m.state)
    for i in range(n):
        m.modes[i, 0] = m.mean[count + i]
        for k in range(1, len(m.basis.values)):
            m.modes[i, k] = 0.0
    for node in range(len(m.node_weights)):
        for i in range(count):
            m.germs[i] = m.mean[i]
            for j in range(i + 1):
                m.germs[i] += m.root[i, j] * m.nodes[node, j]
        evaluate_basis(m.basis, m.germs)
        for i in range(n):
            offset = 0.0
            for j in range(count):
                offset += m.root[count + i, j] * m.nodes[node, j]
            for k in range(1, len(m.basis.values)):
                m.modes[i, k] += m.node_weights[node] * offset * m.basis.values[k]


@kernel
def step_filter(dynamics: Equations, measure: Equations, m: FilterBlock) -> None:
    """Predict over m.elapsed, take in m.measurement, and fill in what the controller needs."""
    m.skipped = 0
    if m.restarts or not all_finite(m.mean):
        restart(m)
    elif m.elapsed > 0.0:
        predict(dynamics, m)
    update(measure, m)
    mode_strengths(m)
    copy(m.germs, m.mean)
    set_parameters(m, m.germs)
    for i in range(len(m.mean)):
        square = 0.0
        for j in range(i + 1):
            square += m.root[i, j] * m.root[i, j]
        m.stds[i] = math.sqrt(square) * (m.prior_stds[i] if i < len(m.germs) else 1.0)
