"""Belief + readings -> belief. A file for each filter, and `choose`, which picks one."""

from engine.filters.belief import Belief, Filter, Posterior

__all__ = ["Belief", "Filter", "Posterior"]
