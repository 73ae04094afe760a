"""The exact filter for a model of modes alone: Kolmogorov's forward equations, and Bayes' rule."""

from engine.filters.markov.chain import Chain, why_not_markov
from engine.filters.markov.filter import MarkovFilter

__all__ = ["Chain", "MarkovFilter", "why_not_markov"]
