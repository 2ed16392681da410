"""An item's ratings as one PyMC distribution, with its class summed out."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.common.types import Array
from zoo.families.raters.simulate import draw_ratings


def logp(ratings: Any, prevalence: Any, confusion: Any, raters: Any) -> Any:
    """Compute each item's log-likelihood, with its class summed out (Kirby 1990, eq. 10.4).

    `ratings` and `raters` are (item, turn), and a rater of -1 pads a row.
    """
    logs = pt.log(confusion.reshape(confusion.shape[-3:]))[raters, :, ratings]
    given_class = pt.where((raters >= 0)[..., None], logs, 0).sum(axis=-2)
    return pt.logsumexp(pt.log(prevalence) + given_class, axis=-1)


def random(
    prevalence: Array, confusion: Array, raters: Array, rng: np.random.Generator, size: Any
) -> Array:
    """Draw ratings (item, turn), with -1 wherever `raters` has it."""
    item, confusion = np.indices(raters.shape)[0], confusion.reshape(confusion.shape[-3:])
    return np.where(raters >= 0, draw_ratings(prevalence.ravel(), confusion, item, raters, rng), -1)
