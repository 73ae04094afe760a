"""The general filter: a weighted cloud of particles, each a path of the model."""

from engine.filters.particle.filter import ParticleFilter

__all__ = ["ParticleFilter"]
