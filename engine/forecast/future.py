"""Quantiles over time of every variable, derived value and sensor, and the limits that they meet.

They are for an asset that works now and is left running, so they go on past a failure. A sensor's
are of what it would show without its noise.
"""

import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from engine.filters import Filter, Posterior
from engine.filters.fleet import FleetFilter
from engine.filters.states import states_of
from engine.filters.trend import Course, TrendFilter
from engine.filters.wear import growth, widen
from engine.forecast.life import Life
from engine.forecast.scenario import Scenario
from engine.kernels.machine import LANES
from engine.model import Model, System
from engine.model.evaluate import Floats, Scope
from engine.model.expression import Call, Expression, Name, Node
from engine.model.trend import Trend

QUANTILES = ("0.05", "0.25", "0.5", "0.75", "0.95")
GROUPS = ("variables", "derived", "sensors")
PATHS = 4096
SECONDS = 1.0
"""Of CPU time, after which no more paths are started."""

_LEVELS = np.array(list(map(float, QUANTILES)))
_MOST_VALUES = 20_000_000

Key = tuple[str, str]
"""A group and a name."""
Bands = dict[Key, Floats]
"""Each quantity's (quantiles, times)."""


def usual_span(life: Life, age: float, mission: float | None) -> float:
    """Past nearly every life; but a long tail, or a far horizon, must not hide the near future."""
    early, late = life.quantile(0.25), life.quantile(0.95)
    if early is None:
        return min(float(life.after[-1]), max(age, mission or 0.0) or np.inf)
    return min(1.1 * (late or float(life.after[-1])), max(8 * early, age))


def ahead(filter: Filter, posterior: Posterior, after: Floats) -> Bands:
    """At each of these rising spans from the posterior's age."""
    if isinstance(filter, TrendFilter):
        return _of_trend(filter.model, posterior, after)
    if isinstance(filter, FleetFilter):
        return _of_fleet(filter, posterior, after)
    scenario = Scenario(states_of(filter, posterior), posterior.age, posterior.inputs)
    return _of_paths(scenario, posterior.age + after)


def now(filter: Filter, posterior: Posterior) -> Bands:
    """At the posterior's age, whether the asset works or not."""
    if isinstance(filter, TrendFilter | FleetFilter):
        return ahead(filter, posterior, np.zeros(1))
    states = states_of(filter, posterior)
    system, values = states.system, dict(states.values)
    for name, mode in system.modes.items():
        values[name] = np.take(mode.values, values[name].astype(np.intp))
    values |= dict(zip(system.inputs, posterior.inputs, strict=True))
    scope = system.scope({**values, "t": posterior.age})
    return {
        key: _weighted(scope(node), states.weights)[:, None] for key, node in _quantities(system)
    }


def document(model: Model, bands: Bands, parameters: dict[str, Any]) -> dict[str, Any]:
    """`parameters` is that part of the state document, for limits that are not known."""
    found: dict[str, Any] = {group: {} for group in GROUPS}
    for (group, name), band in bands.items():
        found[group][name] = {
            "quantiles": dict(zip(QUANTILES, np.ascontiguousarray(band), strict=True)),
            "limits": [
                {"cause": c, "value": v} for c, v in _limits(model, group, name, parameters)
            ],
        }
    return found


def _quantities(system: System) -> Iterator[tuple[Key, Node]]:
    for group, names in (("variables", system.variables), ("derived", system.derived)):
        yield from (((group, name), Name(name)) for name in names)
    yield from ((("sensors", name), sensor.value.tree) for name, sensor in system.sensors.items())


def _of_paths(scenario: Scenario, ages: Floats) -> Bands:
    kernel, step = scenario.kernel, scenario.legs([0.0])[0].pace.step
    if not (quantities := dict(_quantities(kernel.system))):
        return {}
    scenario.check_span(ages[-1] - scenario.age, step)
    most = min(PATHS, _MOST_VALUES // (len(quantities) * len(ages)))
    batches: list[Floats] = []
    done, deadline = 0, time.thread_time() + SECONDS
    while not done or (2 * done <= most and time.thread_time() < deadline):
        paths = scenario.starts(done or LANES, done)
        values = np.empty((len(quantities), len(ages), paths.shape[1]))
        for index, span in enumerate(pairwise([scenario.age, *ages.tolist()])):
            paths = scenario.advance(paths, span, step, (index << 32) + done)
            for name, future in kernel.layout.timed_inputs.items() if span[1] > span[0] else ():
                paths[kernel.layout.inputs[name]] = kernel.scope(paths, span[1])(future)
            scope = kernel.scope(paths, span[1])
            for row, node in enumerate(quantities.values()):
                values[row, index] = scope(node)
        batches.append(values)
        done += paths.shape[1]
    # Without interpolation, a quantity that takes only some values is never put between them.
    ordered = np.sort(np.concatenate(batches, axis=2))[..., (_LEVELS * done).astype(np.intp)]
    return dict(zip(quantities, ordered.mT, strict=True))


def _weighted(values: Floats, weights: Floats) -> Floats:
    values = np.broadcast_to(values, weights.shape).ravel()
    order = values.argsort()
    ladder = weights.ravel()[order].cumsum()
    return np.asarray(values[order[ladder.searchsorted(_LEVELS * ladder[-1])]])


def _of_trend(model: Trend, posterior: Posterior, after: Floats) -> Bands:
    band = np.full((len(_LEVELS), len(after)), np.nan)
    if len(posterior.arrays["bins"]) > 1:
        course = Course(model, posterior)
        centres, scales = course.drift.signal(course.time(posterior.age + after))
        deviates = special.stdtrit(course.drift.freedom, (np.arange(128) + 0.5) / 128)
        levels = centres[..., None] + scales[..., None] * deviates
        values = course.origin + course.distance * levels
        weights = np.outer(course.drift.weights, np.ones(len(deviates)))
        band = np.column_stack([_weighted(values[:, at], weights) for at in range(len(after))])
    return {("variables", "value"): band, ("sensors", "value"): band}


def _of_fleet(filter: FleetFilter, posterior: Posterior, after: Floats) -> Bands:
    model, curvatures = filter.model, filter.population.curvatures
    edges, masses = filter.life_cells(posterior)
    edges = widen(edges, masses.sum(axis=(0, 2)), model.blur)
    # Each cell is cut in eight, so that the quantiles do not move in jumps.
    edges = np.interp(np.arange(8 * len(edges) - 7) / 8, np.arange(len(edges)), edges)
    age, weights = posterior.age / model.typical_life, masses.sum(axis=0).repeat(8, axis=0)
    ends = growth(curvatures, age + (edges[1:] + edges[:-1]) / 2, model.power)
    grown = growth(curvatures, age + after / model.typical_life, model.power)
    return {("variables", "wear"): np.column_stack([_weighted(g / ends, weights) for g in grown])}


def _limits(
    model: Model, group: str, name: str, parameters: dict[str, Any]
) -> list[tuple[str, float]]:
    if isinstance(model, Trend):
        return [("limit", model.limit)]
    if not isinstance(model, System):
        return [("failure", 1.0)]
    shown = model.sensors[name].value if group == "sensors" else Expression(name, Name(name))
    means = {name: known["mean"] for name, known in parameters.items() if known["mean"] is not None}
    found = (
        (cause, _limit(model, shown.tree, branch, means))
        for cause, failure in model.failures.items()
        for branch in model.alternatives(failure.when.tree)
    )
    return [(cause, limit) for cause, limit in found if limit is not None and np.isfinite(limit)]


def _limit(system: System, shown: Node, branch: Node, means: dict[str, float]) -> float | None:
    """The value of `shown` at which a comparison turns, if it has just one."""
    if not (isinstance(branch, Call) and branch.operator in ("<", "<=", ">", ">=")):
        return None
    for side, other in (branch.arguments, branch.arguments[::-1]):
        if system.roots(other) <= means.keys() and _bare(system, side) == _bare(system, shown):
            return float(system.scope(means)(other))
    gap = Call("-", branch.arguments)
    moving = system.roots(gap).difference(means)
    if len(moving) != 1 or system.roots(shown).difference(means) != moving:
        return None
    if system.degree(gap, moving) != 1:
        return None

    def at(value: Any) -> Scope:
        return system.scope(means | dict.fromkeys(moving, value))

    offset, slope = at(0.0)(gap), at(1.0)(gap) - at(0.0)(gap)
    return float(at(-offset / slope)(shown)) if slope else None


def _bare(system: System, node: Node) -> Node:
    while isinstance(node, Name) and node.name in system.formulas:
        node = system.formulas[node.name].tree
    return node
