"""Assets part of the way through their lives, under models whose futures have closed forms."""

import numpy as np

from engine.model import Overrides, Readings, load_model, parse_model
from engine.tracker import Tracker
from tests.app.wiener import wiener


def loaded(**load):
    """Wear drifts at speed x load."""
    variables = {"wear": {"initial": 0, "drift": "speed * load", "volatility": 1}}
    return wiener(inputs={"load": {"default": 1, **load}}, variables=variables)


def gamma():
    return {
        "time_unit": "h",
        "parameters": {"scale": {"inverse_gamma": {"shape": 30, "scale": 1.5}}, "limit": 10},
        "variables": {"wear": {"initial": 0, "gamma": {"shape_rate": 0.04, "scale": "scale"}}},
        "sensors": {"depth": {"value": "wear"}},
        "failures": {"worn": "wear >= limit"},
    }


def chain():
    """Two stages of rate 0.01 each, seen exactly."""
    jumps = [{"from": 2, "to": 1, "rate": "rate"}, {"from": 1, "to": 0, "rate": "rate"}]
    return {
        "time_unit": "h",
        "parameters": {"rate": 0.01},
        "modes": {"part": {"states": [2, 1, 0], "transitions": jumps}},
        "sensors": {"seen": {"value": "part"}},
        "failures": {"broken": "part == 0"},
    }


def read(model, values):
    """A tracker, and its belief after these values of its first sensor, by age."""
    tracker = Tracker(parse_model(model) if isinstance(model, dict) else model)
    rows = np.full((len(values), len(tracker.model.channels)), np.nan)
    rows[:, 0] = list(values.values())
    return tracker, tracker.update(tracker.start(), Readings(np.array([*values], float), rows))


def trending(start, slope, limit):
    """60 readings along a line, with a noise of 0.05."""
    noise = np.random.default_rng(3).normal(0, 0.05, 61)
    model = load_model("trend").override(Overrides(parameters={"limit": limit}))
    return read(model, {age: start + slope * age + noise[age] for age in range(1, 61)})
