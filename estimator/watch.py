"""Watches each sensor's innovations, and decides which readings the filter takes.

A reading outside the gate is first taken for a spike. If it stays there, the way that it came
tells the cause. A model's error grows, and then the sensor is believed. A sensor's fault jumps.
"""

import math
from typing import Literal, get_args

from plant_sim.arrays import Floats
from plant_sim.compiler.blocks import Block, Rows
from plant_sim.compiler.kernels import kernel

Health = Literal["healthy", "bad start", "stuck", "biased", "jumped", "disagrees"]
HEALTHS: tuple[Health, ...] = get_args(Health)
HEALTHY, BAD_START, STUCK, BIASED, JUMPED, DISAGREES = range(6)

_WEIGHT = 1 / 20  # of each reading, in a running mean
_TREND = 1.0  # a healthy sensor's has a standard deviation of 0.16
_JITTERS = 0.5  # white noise turns at two readings in three, and smooth motion at none
_LONG_FREEZE = 10
EXCUSED_STEPS = 100


class Sensor(Block):
    noise: float = 0.0  # a reading's variance
    wild: float = 0.0  # a first reading this far from the guess must wait
    is_spare: bool = False  # whether the others suffice without it
    every: int = 1  # ticks from one reading to the next, at most
    # Given for each step.
    innovation: float = 0.0  # NaN where a reading is missing
    variance: float = 0.0  # of that
    # What it remembers.
    readings: int = 0  # since the filter started
    missing: int = 0  # ticks in a row with none. A late sensor starts below 0
    surprises: int = 0  # readings in a row outside the gate
    guessed: float = 0.0  # the reading that the first guess implies
    last: float = 0.0  # the last reading
    believed: float = 0.0  # the last one that was used
    settled: float = 0.0  # what the filter made of the last reading
    change: float = 0.0  # the last one that was not 0
    turns: float = 0.0  # the running share of changes that turn back
    is_moving: bool = False  # it changed at each of its last readings
    repeats: int = 0  # of the last reading
    expected_change: float = 0.0  # by the model, over those
    residual: float = 0.0  # the last innovation
    jump: float = 0.0  # the innovation that left the gate at a bound, or 0
    offset: float = 0.0  # the sum of the jumps that were believed
    trend: float = 0.0  # the running mean of the innovation, in deviations
    # The results of a step.
    is_used: bool = False
    health: int = 0
    age: float = math.inf  # s, since a reading that counts as evidence
    ratio: float = 0.0  # the running mean square of those, in deviations


class Watch(Block):
    sensors: Rows[Sensor]

    diagnoses: bool = True  # or else there is only the gate
    gate: float = 0.0  # in standard deviations of the innovation
    patience: int = 0  # readings outside it that may be skipped in a row
    expects_errors: bool = False  # the model is known to be off, so a trend is no news
    excused: int = 0  # steps for which any surprise is the filter's own fault
    reopens: bool = False  # the filter is to doubt all that it knows, and then take the readings
    alarms: int = 0  # so far
    skipped: int = 0  # readings of this step that were due, and were missing or rejected


@kernel
def restart_watch(w: Watch) -> None:
    for j in range(len(w.sensors)):
        s = w.sensors[j]
        s.readings, s.surprises, s.health = 0, w.patience, HEALTHY
        s.change = s.turns = s.trend = s.offset = s.jump = 0.0


@kernel
def is_frozen(w: Watch, s: Sensor, reading: float) -> bool:
    """It repeats itself exactly, though it used to jitter, or though the model says it moves."""
    if reading != s.last or s.readings == 0:
        change = reading - s.last if s.readings else 0.0
        has_turned = change * s.change < 0.0 and change * change > 1e-4 * s.noise
        has_turned &= abs(change + s.change) > 1e-6 * abs(change)  # not one count, to and fro
        s.turns = (s.turns + _WEIGHT * (has_turned - s.turns)) / (1 + s.repeats)
        s.is_moving = s.repeats == 0 and change * change > 1e-4 * s.noise
        s.change, s.repeats, s.expected_change = change, 0, 0.0
        return False
    s.repeats += 1
    s.expected_change += reading - s.innovation - s.settled
    # One that slowed to a halt may be held by friction. One that never moved must fit the start.
    is_abrupt = s.is_moving != 0 or s.change == 0.0
    should_move = is_abrupt and s.expected_change**2 > w.gate**2 * s.variance
    if s.change == 0.0 and s.repeats > EXCUSED_STEPS / 2:
        should_move |= abs(reading - s.guessed) > s.wild / 10
    is_suspect = s.repeats > w.patience and (should_move or s.turns > _JITTERS)
    if is_suspect and s.health != STUCK:  # it has been misleading the filter about the others
        w.excused = EXCUSED_STEPS
    is_sure = is_suspect and (should_move or s.repeats >= _LONG_FREEZE)
    return bool(s.health == STUCK or is_sure)


@kernel
def may_drop(w: Watch, j: int) -> bool:
    """Only one at a time, since that is what `is_spare` vouches for."""
    may = w.sensors[j].is_spare != 0
    for k in range(len(w.sensors)):
        other = w.sensors[k]
        is_out = STUCK <= other.health <= BIASED or other.missing > _LONG_FREEZE * other.every
        may &= k == j or not is_out
    return bool(may)


@kernel
def diagnose(w: Watch, j: int, reading: float) -> int:
    """Return the sensor's health. It may overrule the gate's `is_used`."""
    s = w.sensors[j]
    innovation, deviation, health = s.innovation, math.sqrt(s.variance), s.health
    is_outside, is_early = s.surprises > 0, s.readings <= 2 * w.patience
    if s.readings == 0:
        s.guessed = s.believed = reading - innovation
    has_never_moved = s.change == 0.0
    if is_frozen(w, s, reading):
        s.is_used = s.is_used and not may_drop(w, j)
        return STUCK
    is_first = s.believed == s.guessed and s.change == 0.0 and s.readings <= w.patience
    if is_first and is_outside and abs(innovation) > s.wild:
        s.is_used = False
        return BAD_START
    if health == BIASED and abs(innovation) > w.gate * deviation / 2:
        is_refuted = False  # without it, the others go wrong too: so it is the plant that jumped
        for k in range(len(w.sensors)):
            other = w.sensors[k]
            is_refuted |= k != j and other.surprises > w.patience and other.health != STUCK
        s.is_used, s.is_spare = is_refuted, not is_refuted
        w.reopens |= is_refuted
        return HEALTHY if is_refuted else BIASED
    first_error = abs(s.believed - s.guessed)
    is_nearer = abs(reading - s.guessed) < first_error / 2
    is_doubtful = is_outside and (is_early or has_never_moved)
    is_doubtful |= s.readings == 1 and first_error**2 > w.gate**2 * s.noise
    was_misled = is_outside and health == STUCK and s.believed == s.last
    if was_misled or (is_nearer and is_doubtful):
        s.is_used = w.reopens = True
        return HEALTHY if was_misled else BAD_START
    if is_outside and not w.excused:
        if s.surprises == 1:
            is_abrupt = is_early or abs(innovation - s.residual) > w.gate * deviation / 2
            s.jump = innovation if is_abrupt else 0.0
        if abs(innovation - s.jump) > 0.3 * abs(s.jump) + 3 * deviation:
            s.jump = 0.0
        if s.surprises == w.patience + 1 and s.jump != 0.0:
            # Early on, one that fits the start is not the liar.
            is_alone = not (is_early and abs(reading - s.guessed) < abs(innovation) / 2)
            for k in range(len(w.sensors)):
                is_alone &= k == j or w.sensors[k].surprises < w.patience
            if is_alone and may_drop(w, j):
                s.is_used = False
                return BIASED
            w.reopens = True
            if is_early:
                return BAD_START
            s.offset += innovation
            s.offset *= abs(s.offset) > abs(innovation) / 2  # or else it has jumped back
    if s.offset != 0.0:
        return JUMPED
    if s.is_used and not (is_early or w.excused or w.expects_errors or s.repeats > w.patience):
        s.trend += _WEIGHT * (min(max(innovation / deviation, -w.gate), w.gate) - s.trend)
    return DISAGREES if abs(s.trend) > _TREND / (3 if health == DISAGREES else 1) else HEALTHY


@kernel
def watch(w: Watch, measurement: Floats, elapsed: float) -> None:
    """From each innovation and its variance, set `is_used` and `reopens`."""
    w.reopens, w.excused, w.skipped = False, max(w.excused - 1, 0), 0
    for j in range(len(measurement)):
        s = w.sensors[j]
        s.age += elapsed
        s.is_used = math.isfinite(s.innovation)
        is_late = s.readings == 0 and s.missing > 0  # then the first guess is out of date
        s.missing = 0 if s.is_used else s.missing + 1
        if not s.is_used:
            w.skipped += s.missing > 0 and s.missing % s.every == 0
            continue
        square = s.innovation**2 / s.variance
        is_outside = s.innovation**2 > w.gate**2 * s.variance
        s.surprises = s.surprises + 1 if is_outside else 0
        s.is_used = not is_outside or s.surprises > w.patience
        if w.diagnoses:
            health = diagnose(w, j, measurement[j])
            w.alarms += health != HEALTHY and health != s.health
            s.health = health
        s.readings += 1 + is_late
        w.skipped += not s.is_used
        s.last, s.residual = measurement[j], s.innovation
        s.settled = measurement[j] - s.innovation
        if s.is_used:
            s.believed = measurement[j]
            s.settled += s.innovation * (1 - s.noise / s.variance)
            # A slow sensor that holds its reading moves in large steps, and a repeat is no news.
            is_held = s.repeats > 0 and abs(s.change) > s.wild / 100
            if s.health != STUCK and not is_held:
                s.age = 0.0
                s.ratio += 0.0 if w.reopens else _WEIGHT * (square - s.ratio)
