"""The state document of a model in the language, from any weighted set of states."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model import System
from engine.model.evaluate import Floats, Scope


def summarise(
    system: System, scope: Scope, indices: Mapping[str, NDArray[Any]], weights: Floats
) -> dict[str, Any]:
    """`indices` holds each mode's state, and `scope` all values, for each of the weights."""
    modes = {}
    for name, mode in system.modes.items():
        chances = np.bincount(indices[name].astype(np.intp), weights, len(mode.states))
        modes[name] = dict(zip(mode.states, (chances / chances.sum()).tolist(), strict=True))
    return {
        "modes": modes,
        "variables": {name: moments(scope[name], weights) for name in system.variables},
        "parameters": {name: moments(scope[name], weights) for name in system.unknown},
        "derived": {name: moments(scope[name], weights) for name in system.derived},
    }


def moments(values: Floats, weights: Floats) -> dict[str, float | None]:
    """The mean and deviation, or null where they are not finite."""
    held = weights > 0
    values, weights = np.broadcast_to(values, weights.shape)[held], weights[held]
    with np.errstate(all="ignore"):
        mean = float(values[0] + np.average(values - values[0], weights=weights))
        sd = math.sqrt(np.average((values - mean) ** 2, weights=weights))
    return {key: v if math.isfinite(v) else None for key, v in (("mean", mean), ("sd", sd))}
