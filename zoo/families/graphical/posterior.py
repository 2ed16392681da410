"""The posterior of a graph's parameters."""

from zoo.core.posterior import Posterior
from zoo.families.graphical.results import GraphicalFit, GraphicalResult


class GraphicalPosterior(GraphicalResult, Posterior[GraphicalFit]):
    pass
