"""The pump and valve by other means: Liu and Zio's fixed grid in whole seconds, in plain NumPy."""

import numpy as np
from scipy import ndimage

RATE, LIMIT, VOLATILITY, NOISE = 0.003, 1.5e-5, 4e-8, 8e-8
DRIFTS = np.array([1.0, 2.5, 4.0]) * 1e-8
SPACING = 2.5e-8
LEVELS = np.arange(-40, 600) * SPACING + SPACING / 2
JUMP = 1 - np.exp(-RATE)


def simulate(assets, seed, seconds=2500):
    """Each asset's readings, one a second, and its life."""
    generator, ages = np.random.default_rng(seed), np.arange(1, seconds + 1)
    jumps = generator.exponential(1 / RATE, (assets, 3)).cumsum(axis=1)
    trend = 1e-8 * ages + 1.5e-8 * np.maximum(ages - jumps[:, :2, None], 0).sum(axis=1)
    leak = trend + VOLATILITY * generator.normal(size=trend.shape).cumsum(axis=1)
    lives = np.minimum((leak >= LIMIT).argmax(axis=1) + 0.5, jumps[:, 2])
    return leak + NOISE * generator.normal(size=leak.shape), lives


def _bells():
    bells = np.exp(-0.5 * ((np.arange(-10, 11) * SPACING - DRIFTS[:, None]) / VOLATILITY) ** 2)
    return bells / bells.sum(axis=1, keepdims=True)


def mean_lives():
    """From each state, by summing the chance of lasting each further second."""
    lasting, total, bells = np.ones((3, len(LEVELS))), 0.5, _bells()
    for _ in range(2000):
        lasting = (1 - JUMP) * lasting + JUMP * np.vstack([lasting[1:], np.zeros(len(LEVELS))])
        padded = np.pad(lasting, ((0, 0), (10, 0)), mode="edge")
        moved = [ndimage.correlate1d(padded[m], bells[m], mode="constant") for m in range(3)]
        lasting = np.array(moved)[:, 10:]
        total = total + lasting
    return total


def forecasts(values, ages):
    """The mean remaining life of each asset at each age, given that it works."""
    mass, bells, lives = np.zeros((len(values), 3, len(LEVELS))), _bells(), mean_lives()
    mass[:, 0, 39:41] = 0.5
    found = {}
    for second in range(1, max(ages) + 1):
        mass[:, 1:] += JUMP / (1 - JUMP) * mass[:, :2]
        for mode in range(3):
            mass[:, mode] = ndimage.convolve1d(mass[:, mode], bells[mode], mode="constant")
        misses = np.minimum(np.abs(values[:, second - 1, None] - LEVELS) / NOISE, 12)
        mass = mass * np.exp(-0.5 * misses**2)[:, None] + 1e-80
        mass /= mass.sum(axis=(1, 2), keepdims=True)
        if second in ages:
            found[second] = (mass * lives).sum(axis=(1, 2))
    return found
