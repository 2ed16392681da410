"""`zoo.core.target`, as released. New code imports from `zoo.extend`."""

from zoo.inference.sampler import Density
from zoo.inference.sampler import Sampler as Target

__all__ = ["Density", "Target"]
