"""The loop that joins the store and the mathematics. A worker holds nothing that matters."""

from engine.worker.lane import StuckError
from engine.worker.loop import Worker

__all__ = ["StuckError", "Worker"]
