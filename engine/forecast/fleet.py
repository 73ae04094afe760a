"""The remaining life under a fleet model, by quadrature over life and curvature."""

import numpy as np

from engine.filters import Posterior
from engine.filters.fleet import FleetFilter
from engine.filters.wear import widen
from engine.forecast.life import Life
from engine.forecast.outlook import CERTAIN, Outlook


class FleetForecaster:
    def __init__(self, filter: FleetFilter) -> None:
        self.filter = filter

    def __call__(self, posterior: Posterior, age: float, previous: Outlook | None) -> Outlook:
        """A reading shows that the asset works, so only a silence since then can hide a failure."""
        life, reliability = self._life(posterior), 1.0
        if age > posterior.age:
            reliability = float(life.survival(age - posterior.age))
            life = self._life(self.filter.advance(posterior, age))
        if reliability < CERTAIN:
            return Outlook(reliability, Life.over(life.causes))
        if (horizon := self.filter.model.horizon) and horizon < life.after[-1]:
            after = np.append(life.after[life.after < horizon], horizon)
            life = Life.from_curve(after, 1 - life.survival(after), life.causes)
        return Outlook(reliability, life)

    def _life(self, posterior: Posterior) -> Life:
        model = self.filter.model
        edges, masses = self.filter.life_cells(posterior)
        by_life = masses.sum(axis=(0, 2))
        after = widen(edges, by_life, model.blur) * model.typical_life
        return Life.from_curve(after, np.append(0, by_life.cumsum()), self.filter.causes(masses))
