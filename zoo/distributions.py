"""The zoo's likelihoods as PyMC distributions, for models of your own."""

from zoo.families.raters.distribution import LatentClass

__all__ = ["LatentClass"]
