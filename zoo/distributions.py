"""The zoo's likelihoods as PyMC distributions, for models of your own."""

from zoo.families.expression.distribution import GammaGamma, LogNormalNormal
from zoo.families.mixture.distribution import BoxCoxT, BoxCoxTMixture
from zoo.families.raters.distribution import LatentClass

__all__ = ["BoxCoxT", "BoxCoxTMixture", "GammaGamma", "LatentClass", "LogNormalNormal"]
