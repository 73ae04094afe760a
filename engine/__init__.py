"""remlife as a library. These names are stable; the modules under them are not.

tracker = Tracker(load_model("pump-valve"))
belief = tracker.update(tracker.start(), Readings(ages, values))
print(tracker.settle(belief).life.quantile(0.1))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from engine.errors import InputError, RunError

if TYPE_CHECKING:
    from engine.model import Readings, load_model, parse_model
    from engine.tracker import Tracker

__all__ = ["InputError", "Readings", "RunError", "Tracker", "load_model", "parse_model"]


def __getattr__(name: str) -> Any:
    """NumPy and numba load on first use, so that commands which need neither start quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'engine' has no attribute {name!r}")
    return getattr(import_module("engine.tracker" if name == "Tracker" else "engine.model"), name)
