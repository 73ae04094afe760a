"""One model's filter and forecast, behind one face.

The worker, `remlife predict` and the backtest all go through a tracker, so they cannot disagree.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.errors import InputError
from engine.filters import Belief, Filter, update
from engine.filters.choose import choose
from engine.filters.conjugate import ConjugateFilter
from engine.filters.fleet import FleetFilter
from engine.filters.grid import GridFilter
from engine.filters.markov import MarkovFilter
from engine.filters.particle import ParticleFilter
from engine.filters.refit import RefitFilter
from engine.filters.trend import TrendFilter
from engine.forecast.bank import Bank
from engine.forecast.components import cause_reliabilities, state_after
from engine.forecast.conjugate import ConjugateForecaster
from engine.forecast.document import Forecast
from engine.forecast.fleet import FleetForecaster
from engine.forecast.life import Life
from engine.forecast.markov import MarkovForecaster
from engine.forecast.outlook import Forecaster, Outlook
from engine.forecast.sampling import Sampler
from engine.forecast.trend import TrendForecaster
from engine.kernels.kernel import Kernel
from engine.kernels.pace import Pacer
from engine.kernels.simulation import History, simulate
from engine.model import Model, Readings, System
from engine.model.evaluate import Floats


def _particle_filter(system: System) -> ParticleFilter:
    if system.refit:
        return RefitFilter(system)
    return ParticleFilter(kernel := Kernel(system), Pacer(kernel))


# For each method: its filter, made from the model, and its forecaster, made from the filter.
_METHODS: dict[str, tuple[Callable[[Any], Filter], Callable[[Any], Forecaster]]] = {
    "markov": (MarkovFilter, MarkovForecaster),
    "conjugate": (ConjugateFilter, ConjugateForecaster),
    "grid": (GridFilter, Bank),
    "particle": (_particle_filter, Sampler),
    "fleet": (FleetFilter, FleetForecaster),
    "trend": (TrendFilter, TrendForecaster),
}


class Tracker:
    """Beliefs are immutable, so one tracker serves a whole fleet, on one thread at a time."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.method, self.reason = choose(model)

    @cached_property
    def filter(self) -> Filter:
        return _METHODS[self.method][0](self.model)

    @cached_property
    def _forecaster(self) -> Forecaster:
        return _METHODS[self.method][1](self.filter)

    @cached_property
    def _new(self) -> Belief:
        return update.start(self.model, self.filter)

    @cached_property
    def new_life(self) -> Life | None:
        """What a replacement would buy, in two slices of work. Only `costs` call for it."""
        if self.model.costs is None:
            return None
        first = self._forecaster(self._new.posterior, 0.0, None)
        return (first if first.settled else self._forecaster(self._new.posterior, 0.0, first)).life

    @property
    def nbytes(self) -> int:
        """About the memory that keeping this tracker takes."""
        return 200_000 + int(getattr(vars(self).get("_forecaster"), "nbytes", 0))

    def start(self) -> Belief:
        """The belief about a new asset."""
        return self._new

    def update(self, belief: Belief, readings: Readings) -> Belief:
        """Carry the belief through the readings, oldest first."""
        return update.update(self.model, self.filter, belief, readings)

    def repair(self, belief: Belief, age: float, values: dict[str, float]) -> Belief:
        """`values` is what `Model.check_repair` returned. A failure or a mismatch is over."""
        age = max(age, belief.age)
        posterior = self.filter.repair(self.filter.advance(belief.posterior, age), values)
        cleared = replace(belief, strikes=self._new.strikes, doubt=0, reason="", failed=False)
        return replace(cleared, posterior=posterior, age=age)

    def fail(self, belief: Belief, age: float) -> Belief:
        """Put a failure on record."""
        return replace(belief, age=max(age, belief.age), failed=True)

    def forecast(self, belief: Belief, previous: Forecast | None = None) -> Forecast:
        """One bounded slice of work. The asset's previous forecast is reused and refined."""
        if belief.failed:
            outlook = Outlook(0.0, Life.over(dict.fromkeys(self.model.cause_names, 0.0)))
        else:
            earlier = previous.outlook if previous and previous.model is self.model else None
            outlook = self._forecaster(belief.posterior, belief.age, earlier)
        return Forecast(self.model, self.method, belief, outlook, self.new_life)

    def settle(self, belief: Belief) -> Forecast:
        """The forecast at its full precision."""
        forecast = self.forecast(belief)
        while not forecast.settled:
            forecast = self.forecast(belief, forecast)
        return forecast

    def state(self, belief: Belief, after: float = 0.0) -> dict[str, Any]:
        """The posterior of each mode, variable, unknown parameter and derived value."""
        posterior = self.filter.advance(belief.posterior, belief.age)
        if not after:
            return self.filter.describe(posterior)
        self._need_equations("look ahead with")
        return state_after(self.filter, posterior, after)

    def reliability_by_cause(self, belief: Belief, after: Floats) -> dict[str, dict[str, Floats]]:
        """Each cause's own chance of not striking within each span, and its standard error."""
        self._need_equations("tell causes apart with")
        posterior = self.filter.advance(belief.posterior, belief.age)
        chances = errors = np.zeros((len(self.model.cause_names), len(after)))
        if not belief.failed:
            chances, errors = cause_reliabilities(self.filter, posterior, after)
        found = zip(self.model.cause_names, chances, errors, strict=True)
        return {name: {"reliability": own, "standard_error": error} for name, own, error in found}

    def simulate(self, assets: int, seed: int = 0, every: float | None = None) -> Iterator[History]:
        """Run-to-failure histories of new assets, with a reading `every` so often."""
        return simulate(Kernel(self._need_equations("simulate")), assets, seed, every)

    def _need_equations(self, purpose: str) -> System:
        if not isinstance(self.model, System):
            raise InputError(
                f"a {self.method} model has no equations to {purpose}; use one that has"
            )
        return self.model
