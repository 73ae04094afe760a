"""The bootstrap filter, compiled: move, weigh and resample, for as long as that is enough.

It stops at a reading that would leave too few particles with weight, and `careful` takes over.
"""

import math

import numpy as np

from engine.kernels import drivers
from engine.kernels.compiler import compiled, inlined
from engine.kernels.elementary import exp, greater, log
from engine.kernels.layout import STEP_SIZE, UNTIL
from engine.kernels.machine import LANES, Pointer, at, on_stack, reinterpret, select
from engine.kernels.random import scramble
from engine.model.evaluate import Floats

DONE, HARD, THIN = range(3)
"""Why the loop ended: no more readings; one that it did not take; or too few heavy particles."""
EASY_SHARE, RESAMPLE_HERE, IMPOSSIBLE, MOST_STEPS, LOG_LIKELIHOOD = range(5)
"""Positions in `settings`. The last is a running total."""
PLAIN, INSPECTION, CONFUSED = range(3)
"""Kinds of sensor."""

EXACT_TO = 1e-6
"""An exact reading matches a value that is this close, in proportion."""


@compiled
def key_of(age: float, values: Floats) -> np.uint64:
    """Random numbers come from the reading itself, so batching and restarts change nothing."""
    key = scramble(reinterpret(age + 1.0, np.uint64))
    for value in values:
        key = scramble(key + reinterpret(value if value == value else math.inf, np.uint64))
    return key


@inlined
def _sums(weights: Pointer, count: int) -> tuple[float, float]:
    """The sum and the sum of squares, a lane at a time so that they vectorise."""
    partial = on_stack(np.float64, 2 * LANES)
    for lane in range(2 * LANES):
        partial[lane] = 0.0
    for first in range(0, count, LANES):
        for lane in range(LANES):
            partial[lane] += weights[first + lane]
            partial[LANES + lane] += weights[first + lane] ** 2
    total = squares = 0.0
    for lane in range(LANES):
        total += partial[lane]
        squares += partial[LANES + lane]
    return total, squares


@compiled
def systematic(weights: Floats, offset: float, chosen: np.ndarray) -> None:
    """Fill `chosen` with evenly spaced draws from the weights. A weight of 0 is never drawn."""
    count, marks = len(chosen), at(chosen, 0)
    total, last = 0.0, 0
    for index in range(len(weights)):
        total += weights[index]
        last = index if weights[index] > 0.0 else last
    for place in range(count):
        marks[place] = 0
    # Each particle marks where its copies begin, and a later one overwrites an empty run.
    reached, scale = 1.0 - offset, count / total
    for index in range(last + 1):
        place = int(reached) if offset > 0.0 else int(reached - 1e-9)
        if place < count:
            marks[place] = index
        reached += weights[index] * scale
    latest = 0
    for place in range(count):
        latest = marks[place] if marks[place] > latest else latest
        marks[place] = latest


@compiled
def _fit(seen: Pointer, count: int, value: float, kind: int, exponents: Pointer) -> float:
    """Add one sensor's log likelihood, less a constant, which is returned."""
    floor = EXACT_TO * abs(value) + 1e-100
    typical = greater(abs(seen[count]), floor)
    varies = False
    for path in range(count):
        varies |= seen[count + path] != seen[count]
    if varies:
        for path in range(count):
            noise = greater(abs(seen[count + path]), floor)
            exponents[path] -= 0.5 * ((value - seen[path]) / noise) ** 2 + log(noise / typical)
    else:
        sharpness = 1.0 / typical
        for path in range(count):
            exponents[path] -= 0.5 * ((value - seen[path]) * sharpness) ** 2
    return 0.0 if kind == INSPECTION else -math.log(math.sqrt(2.0 * math.pi) * typical)


@compiled
def absorb(
    plan: drivers.Plan,
    constants: Floats,
    paths: Floats,
    weights: Floats,
    kinds: np.ndarray,
    evident: np.ndarray,
    settings: Floats,
    age: float,
    ages: Floats,
    steps: Floats,
    values: Floats,
    scratch: Floats,
    numbers: np.ndarray,
) -> tuple[int, int]:
    """Change `paths` and `weights` in place. Returns the readings taken, and why it stopped."""
    count, carried, sensors = len(weights), len(paths), len(kinds)
    moved, seen = scratch[: plan[drivers.REPORTED]], scratch[plan[drivers.REPORTED] : -1]
    trial, held = at(scratch, (len(scratch) - 1) * count), at(weights, 0)
    seeds, chosen = numbers[0].view(np.uint64), numbers[1]
    inputs = values.shape[1] - sensors
    for index in range(len(ages)):
        key = key_of(ages[index], values[index])
        for path in range(count):
            at(seeds, 0)[path] = key + np.uint64(path)
        constants[UNTIL], constants[STEP_SIZE] = ages[index], steps[index]
        limit = int(settings[MOST_STEPS])
        if drivers.advance(plan, constants, paths, scratch[:0], seeds, age, limit, moved):
            return index, HARD
        for given in range(inputs):
            for path in range(count):
                at(moved, (carried - inputs + given) * count)[path] = values[index, sensors + given]
        if sensors:
            drivers.sense(plan, constants, moved, seen)
        for path in range(count):
            trial[path] = 0.0
        constant = 0.0
        for sensor in range(sensors):
            value = values[index, sensor]
            if value == value:
                if kinds[sensor] == CONFUSED:
                    return index, HARD
                constant += _fit(at(seen, 2 * sensor * count), count, value, kinds[sensor], trial)
        for path in range(count):
            trial[path] = held[path] * exp(trial[path])
        for cause in evident:
            for path in range(count):
                trial[path] = select(at(moved, cause * count)[path] < math.inf, 0.0, trial[path])
        total, squares = _sums(trial, count)
        effective = total * total / squares
        plausible = -2.0 * math.log(total) < settings[IMPOSSIBLE]
        if not (plausible and effective * _sums(held, count)[1] >= settings[EASY_SHARE]):
            return index, HARD
        age = ages[index]
        settings[LOG_LIKELIHOOD] += constant + math.log(total)
        for path in range(count):
            held[path] = trial[path] * (1.0 / total)
        resample = effective < 0.5 * count and settings[RESAMPLE_HERE] > 0.0
        if resample:
            systematic(weights, (scramble(key) >> np.uint64(11)) * 2.0**-53, chosen)
            for path in range(count):
                held[path] = 1.0 / count
        for row in range(carried):
            source, target = at(moved, row * count), at(paths, row * count)
            for path in range(count):
                target[path] = source[at(chosen, 0)[path]] if resample else source[path]
        if effective < 0.5 * count and not resample:
            return index + 1, THIN
    return len(ages), DONE
