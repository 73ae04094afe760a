"""What comes of following remlife's advice, on simulated pump-valve fleets."""

import math

import numpy as np

from engine.forecast.replacement import replacement
from engine.model import Readings, load_model
from engine.model.base import Costs
from engine.tracker import Tracker

EVERY = 5.0
"""Seconds between two readings, at each of which the advice is taken anew."""


def cost_rate(spent, served):
    """The long-run rate of a fleet, and its standard error."""
    rate = spent.sum() / served.sum()
    return rate, (spent - rate * served).std() / served.mean() / math.sqrt(len(spent))


def compare_costs(assets, failure_costs, seed=1):
    """For each cost of a failure, beside 1 for a planned replacement: each policy's rate."""
    tracker = Tracker(load_model("pump-valve"))
    histories = list(tracker.simulate(assets, seed, EVERY))
    lives, new = np.array([h.life for h in histories]), tracker.settle(tracker.start()).life
    costs = [Costs(planned=1, failure=failure) for failure in failure_costs]
    advised = np.array([_advised_ages(tracker, history, costs, new) for history in histories])

    def rate(ages, failure):
        return cost_rate(np.where(lives <= ages, failure, 1.0), np.minimum(lives, ages))

    # The fixed age is chosen with hindsight, on the very lives that it is scored on.
    return {
        failure: {
            "remlife": rate(ages, failure),
            "best fixed age": min(rate(age, failure) for age in range(5, 2000, 5)),
            "run to failure": rate(math.inf, failure),
        }
        for failure, ages in zip(failure_costs, advised.T, strict=True)
    }


def _advised_ages(tracker, history, costs, new):
    belief, ages = tracker.start(), np.full(len(costs), np.inf)
    for row in range(len(history.readings)):
        belief = tracker.update(belief, history.readings[row : row + 1])
        life = tracker.settle(belief).life
        for index in np.flatnonzero(np.isinf(ages)):
            after = replacement(life, belief.age, costs[index], new).after
            if after is not None and after < EVERY:
                ages[index] = belief.age + after
        if np.isfinite(ages).all():
            break
    return ages


def follow_inspections(assets, seed=1):
    """How many intervals it takes for every asset to fail. The leak is read only at inspections."""
    tracker, generator, intervals = (
        Tracker(load_model("pump-valve")),
        np.random.default_rng(seed),
        0,
    )
    for _ in range(assets):
        belief, state = tracker.start(), (3, 0.0)
        while state:
            forecast = tracker.settle(belief).document("pump", "pump-valve")
            interval = forecast["next_inspection"]["interval"]
            intervals += 1
            if state := _run(*state, interval, generator):
                reading = [[generator.normal(state[1], 8e-8)]]
                belief = tracker.update(
                    belief, Readings(np.array([belief.age + interval]), np.array(reading))
                )
    return intervals


def _run(pump, leak, span, generator):
    """The pump and the leak after a span, drawn exactly and not by the engine. None if failed."""
    while span > 0:
        piece = min(span, generator.exponential(1 / 0.003))
        variance = 4e-8**2 * piece
        later = generator.normal(leak + 1e-8 * (4 - 1.5 * (pump - 1)) * piece, math.sqrt(variance))
        crossed = generator.exponential() > 2 * (1.5e-5 - leak) * (1.5e-5 - later) / variance
        pump, leak, span = pump - (piece < span), later, span - piece
        if crossed or pump == 0:
            return None
    return pump, leak
