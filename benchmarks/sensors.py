"""How often a healthy sensor is accused, and how soon a faulty one is."""

import numpy as np

from benchmarks.measuring import row
from hil import load_scenario
from hil.assembly.offline import loop_of

_FAULT_TICK = 100


def _drawn(name, seed, **settings):
    random = np.random.default_rng(seed)
    draws = {"plant.parameters.xi": np.sqrt(30) * random.normal(), "run.seed": seed}
    draws["plant.initial.alpha"] = np.radians(random.uniform(20, 35))
    return load_scenario(name, draws | settings)


def false_alarms():
    """Healthy flights of `actuator`, over its campaign's starts and parameters."""
    rough = {"plant.sensors.q.dropout": 0.2, "plant.sensors.theta.quantum": 0.02}
    row("sensors", "flights", "readings", "flights with an alarm")
    for name, settings, count in (("as they are", {}, 2000), ("lossy and coarse", rough, 500)):
        alarmed = 0
        for seed in range(count):
            loop = loop_of(_drawn("actuator", seed, **settings))
            for _ in loop.fly(seed, 8192):
                pass
            alarmed += loop.ukf.watch.alarms > 0
        row(name, count, 3 * count * loop.plant.ticks, alarmed)


def ticks_to_detect(scenario, sensor, bias):
    """A bias of None sticks the sensor. The fault begins 1 s into the recovery."""
    plant, ukf, controller = scenario.plant(), scenario.estimator(), scenario.controller()
    applied = pending = scenario.model.trim().inputs
    reading = frozen = plant.step().copy()
    for tick in range(_FAULT_TICK + 300):
        if tick <= _FAULT_TICK:
            frozen = reading.copy()
        if tick >= _FAULT_TICK:
            reading[sensor] = frozen[sensor] if bias is None else reading[sensor] + bias
        ukf.step(reading, applied, scenario.period_s * (tick > 0))
        if ukf.memory.watch.sensors[sensor].health:
            return tick - _FAULT_TICK
        command = controller.step(tick, ukf.modes, ukf.germs, ukf.deflection, pending)
        reading, applied, pending = plant.step(pending).copy(), pending, command
    return np.inf


def detection():
    """Ticks of 10 ms until the sensor is named: the median, and how many of 40 within 3 s."""
    scenarios = [_drawn("actuator", seed) for seed in range(40)]
    faults = {"stuck": None} | {f"{k}σ bias": 0.009 * k for k in (2, 5, 10, 50)}
    row("fault", *scenarios[0].model.measurements)
    for name, bias in faults.items():
        found = [[ticks_to_detect(each, j, bias) for each in scenarios] for j in range(3)]
        row(name, *(f"{np.median(t):g} ({np.isfinite(t).sum()})" for t in found))


BENCHMARKS = (false_alarms, detection)
