"""Simulated panels of raters, drawn without the code under test."""

from string import ascii_uppercase

import numpy as np
import pandas as pd

import zoo


def panel(n, errors, prevalence, seed=0):
    """A column for each rater, who errs in each class at these rates, evenly over the others."""
    rng, size = np.random.default_rng(seed), len(prevalence)
    truth = rng.choice(size, n, p=prevalence)[:, None]
    wrong = rng.random((n, len(errors))) < np.transpose(errors)[truth[:, 0]]
    ratings = (truth + wrong * rng.integers(1, size, wrong.shape)) % size
    return pd.DataFrame(ratings, columns=list(ascii_uppercase[: len(errors)]))


def long(wide):
    table = wide.rename_axis("item").reset_index()
    return table.melt("item", var_name="rater", value_name="rating")


ERRORS, SHARES = [[0.1, 0.3], [0.1, 0.1], [0.3, 0.1], [0.2, 0.15]], [0.6, 0.4]
WIDE = panel(200, ERRORS, SHARES)


def fitted(data, **options):
    return zoo.DawidSkene(**options).fit(data, seed=1)
