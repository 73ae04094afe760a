"""Small models with known answers, and shorthand for running them."""

import numpy as np

from engine.model import Readings, load_model, parse_model
from engine.tracker import Tracker


def track(**document):
    return Tracker(parse_model({"time_unit": "h", **document}))


def wiener(drift=0.5, volatility=1.0, limit=20, noise=0.5, initial=0, **others):
    return track(
        variables={"x": {"initial": initial, "drift": drift, "volatility": volatility}},
        sensors={"y": {"value": "x", "noise": noise}},
        failures={"worn": f"x >= {limit}"},
        **others,
    )


def builtin(name, **changes):
    return Tracker(parse_model(load_model(name).document() | changes))


def readings(ages, *columns):
    values = np.array(columns, dtype=float).reshape(len(columns), len(ages)).T
    return Readings(np.array(ages, dtype=float), values)


def believe(tracker, ages, *columns):
    return tracker.update(tracker.start(), readings(ages, *columns))


def life_of_new(tracker):
    return tracker.settle(tracker.start()).life


def document(tracker, belief):
    return tracker.settle(belief).document("asset", "model")


def same_posterior(one, other):
    first, second = one.posterior.arrays, other.posterior.arrays
    return one.posterior.age == other.posterior.age and all(
        np.array_equal(first[name], second[name]) for name in first
    )


def kalman(ages, values, drift, volatility, noise, level=(0.0, 0.0)):
    """Level and drift of a Wiener process, each with a prior (mean, sd), and the log likelihood."""
    mean, covariance = np.array([level[0], drift[0]]), np.diag([level[1] ** 2, drift[1] ** 2])
    log_likelihood = 0.0
    for gap, value in zip(np.diff(ages, prepend=0), values, strict=True):
        move = np.array([[1, gap], [0, 1]])
        mean = move @ mean
        covariance = move @ covariance @ move.T + np.diag([volatility**2 * gap, 0])
        variance, miss = covariance[0, 0] + noise**2, value - mean[0]
        gain = covariance[0] / variance
        mean, covariance = mean + gain * miss, covariance - np.outer(gain, gain) * variance
        log_likelihood -= 0.5 * (miss**2 / variance + np.log(2 * np.pi * variance))
    return mean, np.sqrt(np.abs(np.diag(covariance))), log_likelihood


def wiener_path(seed, ages, drift=0.5, volatility=1.0, noise=0.5):
    generator, gaps = np.random.default_rng(seed), np.diff(ages, prepend=0)
    level = np.cumsum(drift * gaps + volatility * np.sqrt(gaps) * generator.normal(size=len(gaps)))
    return level + noise * generator.normal(size=len(gaps))
