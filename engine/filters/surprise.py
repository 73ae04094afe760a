"""When a reading is next to impossible: its tail chance is under 1e-9."""

import math

from engine.filters.belief import IMPOSSIBLE_SQUARE
from engine.kernels.compiler import compiled


@compiled
def most_misfit(sensors: float) -> float:
    """About the point that chi-squared passes with that chance, for so many sensors."""
    return (
        float(IMPOSSIBLE_SQUARE + 4.1 * (sensors - 1.0) ** 0.85)
        if sensors > 1.0
        else IMPOSSIBLE_SQUARE
    )


@compiled
def is_plausible(evidence: float, sensors: float) -> bool:
    """`evidence` is the likelihood over its peak, which for a bell is exp(-z**2 / 2)."""
    return -2.0 * math.log(evidence) < most_misfit(sensors)
