"""Points at which to integrate out the few parameters that belong to one unit."""

import numpy as np
from scipy.special import gammaln, stdtrit

from zoo.common.types import Array

NODE_DF = 4


def standard_nodes(d: int) -> tuple[Array, Array]:
    """Build a Korobov lattice (n, d) of independent t variables, and its log density (n,)."""
    size = 31 if d == 1 else 251
    steps = [pow(37, j, size) for j in range(d)]  # 37 integrates normals best in 2 to 6 dimensions
    nodes = stdtrit(NODE_DF, (np.outer(np.arange(size), steps) % size + 0.5) / size)
    half = NODE_DF / 2
    constant = gammaln(half + 0.5) - gammaln(half) - np.log(NODE_DF * np.pi) / 2
    return nodes, (constant - (half + 0.5) * np.log1p(nodes**2 / NODE_DF)).sum(axis=1)
