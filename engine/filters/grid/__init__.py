"""Liu and Zio's recursive Bayes, on a lattice that follows the belief."""

from engine.filters.grid.filter import GridFilter
from engine.filters.grid.tables import why_not_grid

__all__ = ["GridFilter", "why_not_grid"]
