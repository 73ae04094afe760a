"""A particle filter that refits an asset's coefficients when its readings keep missing them."""

from engine.filters.refit.filter import RefitFilter, refits

__all__ = ["RefitFilter", "refits"]
