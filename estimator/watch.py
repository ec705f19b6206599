"""Watches each sensor's innovations, and decides which readings the filter takes.

A reading outside the gate is first taken for a spike. If it stays there, the way that it came
tells the cause. A model's error grows, and then the sensor is believed. A sensor's fault jumps.
"""

import math
from typing import Literal, get_args

from plant_sim.arrays import Floats, Integers
from plant_sim.compiler.blocks import Block, floats, integers
from plant_sim.compiler.kernels import kernel

Health = Literal["healthy", "bad start", "stuck", "biased", "jumped", "disagrees"]
HEALTHS: tuple[Health, ...] = get_args(Health)
HEALTHY, BAD_START, STUCK, BIASED, JUMPED, DISAGREES = range(6)

_WEIGHT = 1 / 20  # of each reading, in a running mean
_TREND = 1.0  # a healthy sensor's has a standard deviation of 0.16
_JITTERS = 0.5  # white noise turns at two readings in three, and smooth motion at none
_LONG_FREEZE = 10
EXCUSED_STEPS = 100


class Watch(Block):
    """The arrays are by sensor."""

    diagnoses: bool = True  # or else there is only the gate
    gate: float = 0.0  # in standard deviations of the innovation
    patience: int = 0  # readings outside it that may be skipped in a row
    noise: Floats = floats("measurements")  # a reading's variance
    wild: Floats = floats("measurements")  # a first reading this far from the guess must wait
    is_spare: Integers = integers("measurements")  # whether the others suffice without it
    # Given for each step.
    innovation: Floats = floats("measurements")  # NaN where a reading is missing
    variance: Floats = floats("measurements")  # of that
    excused: int = 0  # steps for which any surprise is the filter's own fault
    # What it remembers.
    readings: Integers = integers("measurements")  # since the filter started
    missing: Integers = integers("measurements")  # ticks in a row with none
    surprises: Integers = integers("measurements")  # readings in a row outside the gate
    guessed: Floats = floats("measurements")  # the reading that the first guess implies
    last: Floats = floats("measurements")  # the last reading
    believed: Floats = floats("measurements")  # the last one that was used
    settled: Floats = floats("measurements")  # what the filter made of the last reading
    change: Floats = floats("measurements")  # the last one that was not 0
    turns: Floats = floats("measurements")  # the running share of changes that turn back
    is_moving: Integers = integers("measurements")  # it changed at each of its last readings
    repeats: Integers = integers("measurements")  # of the last reading
    expected_change: Floats = floats("measurements")  # by the model, over those
    residual: Floats = floats("measurements")  # the last innovation
    jump: Floats = floats("measurements")  # the innovation that left the gate at a bound, or 0
    offset: Floats = floats("measurements")  # the sum of the jumps that were believed
    trend: Floats = floats("measurements")  # the running mean of the innovation, in deviations
    # The results of a step.
    is_used: Integers = integers("measurements")
    health: Integers = integers("measurements")
    age: Floats = floats("measurements")  # s, since a reading that counts as evidence
    ratio: Floats = floats("measurements")  # the running mean square of those, in deviations
    reopens: bool = False  # the filter is to doubt all that it knows, and then take the readings
    alarms: int = 0  # so far


@kernel
def restart_watch(w: Watch) -> None:
    for j in range(len(w.readings)):
        w.readings[j], w.surprises[j], w.health[j] = 0, w.patience, HEALTHY
        w.change[j] = w.turns[j] = w.trend[j] = w.offset[j] = w.jump[j] = 0.0


@kernel
def is_frozen(w: Watch, j: int, reading: float) -> bool:
    """It repeats itself exactly, though it used to jitter, or though the model says it moves."""
    if reading != w.last[j] or w.readings[j] == 0:
        change = reading - w.last[j] if w.readings[j] else 0.0
        has_turned = change * w.change[j] < 0.0 and change * change > 1e-4 * w.noise[j]
        has_turned &= abs(change + w.change[j]) > 1e-6 * abs(change)  # not one count, to and fro
        w.turns[j] = (w.turns[j] + _WEIGHT * (has_turned - w.turns[j])) / (1 + w.repeats[j])
        w.is_moving[j] = w.repeats[j] == 0 and change * change > 1e-4 * w.noise[j]
        w.change[j], w.repeats[j], w.expected_change[j] = change, 0, 0.0
        return False
    w.repeats[j] += 1
    w.expected_change[j] += reading - w.innovation[j] - w.settled[j]
    # One that slowed to a halt may be held by friction. One that never moved must fit the start.
    is_abrupt = w.is_moving[j] != 0 or w.change[j] == 0.0
    should_move = is_abrupt and w.expected_change[j] ** 2 > w.gate**2 * w.variance[j]
    if w.change[j] == 0.0 and w.repeats[j] > EXCUSED_STEPS / 2:
        should_move |= abs(reading - w.guessed[j]) > w.wild[j] / 10
    is_suspect = w.repeats[j] > w.patience and (should_move or w.turns[j] > _JITTERS)
    if is_suspect and w.health[j] != STUCK:  # it has been misleading the filter about the others
        w.excused = EXCUSED_STEPS
    is_sure = is_suspect and (should_move or w.repeats[j] >= _LONG_FREEZE)
    return bool(w.health[j] == STUCK or is_sure)


@kernel
def may_drop(w: Watch, j: int) -> bool:
    """Only one at a time, since that is what `is_spare` vouches for."""
    may = w.is_spare[j] != 0
    for k in range(len(w.age)):
        is_out = w.health[k] == STUCK or w.health[k] == BIASED or w.missing[k] > _LONG_FREEZE
        may &= k == j or not is_out
    return bool(may)


@kernel
def diagnose(w: Watch, j: int, reading: float) -> int:
    """Return the sensor's health. It may overrule the gate's w.is_used."""
    innovation, deviation, health = w.innovation[j], math.sqrt(w.variance[j]), w.health[j]
    is_outside, is_early = w.surprises[j] > 0, w.readings[j] <= 2 * w.patience
    if w.readings[j] == 0:
        w.guessed[j] = w.believed[j] = reading - innovation
    has_never_moved = w.change[j] == 0.0
    if is_frozen(w, j, reading):
        w.is_used[j] = w.is_used[j] and not may_drop(w, j)
        return STUCK
    is_first = w.believed[j] == w.guessed[j] and w.change[j] == 0.0 and w.readings[j] <= w.patience
    if is_first and is_outside and abs(innovation) > w.wild[j]:
        w.is_used[j] = False
        return BAD_START
    if health == BIASED and abs(innovation) > w.gate * deviation / 2:
        is_refuted = False  # without it, the others go wrong too: so it is the plant that jumped
        for k in range(len(w.age)):
            is_refuted |= k != j and w.surprises[k] > w.patience and w.health[k] != STUCK
        w.is_used[j], w.is_spare[j] = is_refuted, not is_refuted
        w.reopens |= is_refuted
        return HEALTHY if is_refuted else BIASED
    first_error = abs(w.believed[j] - w.guessed[j])
    is_nearer = abs(reading - w.guessed[j]) < first_error / 2
    is_doubtful = is_outside and (is_early or has_never_moved)
    is_doubtful |= w.readings[j] == 1 and first_error**2 > w.gate**2 * w.noise[j]
    was_misled = is_outside and health == STUCK and w.believed[j] == w.last[j]
    if was_misled or (is_nearer and is_doubtful):
        w.is_used[j] = w.reopens = True
        return HEALTHY if was_misled else BAD_START
    if is_outside and not w.excused:
        if w.surprises[j] == 1:
            is_abrupt = is_early or abs(innovation - w.residual[j]) > w.gate * deviation / 2
            w.jump[j] = innovation if is_abrupt else 0.0
        if abs(innovation - w.jump[j]) > 0.3 * abs(w.jump[j]) + 3 * deviation:
            w.jump[j] = 0.0
        if w.surprises[j] == w.patience + 1 and w.jump[j] != 0.0:
            # Early on, one that fits the start is not the liar.
            is_alone = not (is_early and abs(reading - w.guessed[j]) < abs(innovation) / 2)
            for k in range(len(w.age)):
                is_alone &= k == j or w.surprises[k] < w.patience
            if is_alone and may_drop(w, j):
                w.is_used[j] = False
                return BIASED
            w.reopens = True
            if is_early:
                return BAD_START
            w.offset[j] += innovation
            w.offset[j] *= abs(w.offset[j]) > abs(innovation) / 2  # or else it has jumped back
    if w.offset[j] != 0.0:
        return JUMPED
    if w.is_used[j] and not (is_early or w.excused or w.repeats[j] > w.patience):
        w.trend[j] += _WEIGHT * (min(max(innovation / deviation, -w.gate), w.gate) - w.trend[j])
    return DISAGREES if abs(w.trend[j]) > _TREND / (3 if health == DISAGREES else 1) else HEALTHY


@kernel
def watch(w: Watch, measurement: Floats, elapsed: float) -> None:
    """Set w.is_used and w.reopens, from w.innovation and w.variance."""
    w.reopens, w.excused = False, max(w.excused - 1, 0)
    for j in range(len(measurement)):
        w.age[j] += elapsed
        w.is_used[j] = math.isfinite(w.innovation[j])
        is_late = w.readings[j] == 0 and w.missing[j] > 0  # then the first guess is out of date
        w.missing[j] = 0 if w.is_used[j] else w.missing[j] + 1
        if not w.is_used[j]:
            continue
        square = w.innovation[j] ** 2 / w.variance[j]
        is_outside = w.innovation[j] ** 2 > w.gate**2 * w.variance[j]
        w.surprises[j] = w.surprises[j] + 1 if is_outside else 0
        w.is_used[j] = not is_outside or w.surprises[j] > w.patience
        if w.diagnoses:
            health = diagnose(w, j, measurement[j])
            w.alarms += health != HEALTHY and health != w.health[j]
            w.health[j] = health
        w.readings[j] += 1 + is_late
        w.last[j], w.residual[j] = measurement[j], w.innovation[j]
        w.settled[j] = measurement[j] - w.innovation[j]
        if w.is_used[j]:
            w.believed[j] = measurement[j]
            w.settled[j] += w.innovation[j] * (1 - w.noise[j] / w.variance[j])
            # A slow sensor that holds its reading moves in large steps, and a repeat is no news.
            is_held = w.repeats[j] > 0 and abs(w.change[j]) > w.wild[j] / 100
            if w.health[j] != STUCK and not is_held:
                w.age[j] = 0.0
                w.ratio[j] += 0.0 if w.reopens else _WEIGHT * (square - w.ratio[j])
