"""What a fixed plan would do, if the classes were as each posterior draw has them."""

import numpy as np
from scipy.special import ndtri

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.families.discriminant.rule import Draws
from zoo.families.sequential import kernels
from zoo.families.sequential.problem import Problem

MOST_DRAWS, CASES = 500, 8192


def drawn_fates(problem: Problem, weights: Array, bounds: Array, sets: Draws, seed: int) -> Array:
    """(draw, stage, class, allocated) shares, with a last stage for using every feature at once.

    Under other parameters than its own, a plan's score is no random walk. The stages' scores are
    still jointly normal, and are integrated at Sobol points, reflected at random for each draw.
    """
    from scipy.stats.qmc import Sobol

    rng, kept = np.random.default_rng(seed), thin_indices(len(sets), MOST_DRAWS)
    centres = (sets.means[kept] - problem.normals.centre) @ weights + problem.start
    factors = np.linalg.solve(sets.whiteners[kept, 0].mT, weights)
    roots = np.linalg.qr(factors, mode="r").mT * np.sqrt(sets.scale[kept, 0, None, None])
    roots = np.ascontiguousarray(roots * rng.choice([-1, 1], (len(kept), 1, len(bounds))))
    noise = ndtri(Sobol(len(bounds), rng=rng).random(CASES) + 2.0**-31)
    return kernels.simulated_fates(centres, roots, noise, bounds)
