"""Ratings drawn from the model."""

import numpy as np

from zoo.common.types import Array


def draw_ratings(
    prevalence: Array, confusion: Array, item: Array, rater: Array, rng: np.random.Generator
) -> Array:
    """Draw a class for each item, and then a category for each pair of `item` and `rater`."""
    truth = rng.choice(len(prevalence), item.max() + 1, p=prevalence)
    steps = confusion.cumsum(axis=-1)[rater, truth[item], :-1]
    return (rng.random((*item.shape, 1)) >= steps).sum(axis=-1)
