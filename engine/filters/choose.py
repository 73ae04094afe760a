"""Which filter a model gets: the first that fits, from the most exact to the most general."""

from collections.abc import Callable
from typing import NamedTuple

from engine.filters.conjugate import why_not_conjugate
from engine.filters.grid import why_not_grid
from engine.filters.markov import why_not_markov
from engine.model import Model, System


class Choice(NamedTuple):
    method: str
    reason: str


# Each filter, what it is for, and a function that names the first obstacle to it.
_CANDIDATES: list[tuple[str, str, Callable[[System], str | None]]] = [
    ("markov", "It has only modes, so its forward equations are solved exactly.", why_not_markov),
    ("conjugate", "It is a gamma process that is seen exactly: a closed form.", why_not_conjugate),
    ("grid", "It has one variable, whose drift and volatility are set by its modes.", why_not_grid),
]


def choose(model: Model) -> Choice:
    if not isinstance(model, System):
        kind = str(model.document()["kind"])
        return Choice(kind, f"A model of kind {kind} has a filter of its own.")
    if model.filter == "particle":
        return Choice("particle", "The model asks for it.")
    obstacles = []
    for method, purpose, why_not in _CANDIDATES:
        if (obstacle := why_not(model)) is None:
            return Choice(method, purpose)
        obstacles.append(f"Not {method}: {obstacle}.")
    return Choice("particle", " ".join(["It takes any model.", *obstacles]))
