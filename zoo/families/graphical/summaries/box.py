"""Box's (1949) test that the cells have one covariance matrix (Saldanha 1998, chapter 4)."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from zoo.common.errors import DataError, locate
from zoo.common.words import listing
from zoo.families.graphical.data import Records
from zoo.tables.table import Table, labelled


def box_test(data: Records, by: str | Sequence[str] | None = None) -> Table:
    """Run Box's M test over the cells of `by`, leaving out those with a singular covariance."""
    names = data.discrete if by is None else [by] if isinstance(by, str) else by
    kept = sorted({locate("discrete variable", name, data.discrete, "the model") for name in names})
    names, q = [data.discrete[v] for v in kept], len(data.continuous)
    if not (kept and q):
        raise DataError("Box's test needs a discrete variable and a continuous one.")

    table = data.cells().sums.reshape(q + 1, q + 1, *data.shape)
    others = tuple(2 + v for v in range(len(data.discrete)) if v not in kept)
    sums = table.sum(axis=others).reshape(q + 1, q + 1, -1).T
    sums = sums[sums[:, 0, 0] > q]
    scatters = sums[:, 1:, 1:] - sums[:, 1:, :1] * sums[:, :1, 1:] / sums[:, :1, :1]
    regular = np.linalg.eigvalsh(scatters)[:, 0] > 1e-11 * sums[:, 0, 0]
    scatters, counts = scatters[regular], sums[regular, 0, 0]
    if len(counts) < 2:
        raise DataError(
            f"Box's test needs two cells of {listing(names)} with more than {q} cases whose "
            "values are not collinear. Name fewer variables in `by`, or merge levels."
        )

    each, pooled, extra = counts - 1, (counts - 1).sum(), len(counts) - 1
    m = pooled * np.linalg.slogdet(scatters.sum(axis=0) / pooled)[1]
    m = max(m - each @ np.linalg.slogdet(scatters / each[:, None, None])[1], 0.0)
    correction = ((1 / each).sum() - 1 / pooled) * (2 * q**2 + 3 * q - 1) / (6 * (q + 1) * extra)
    chi2, df = m * (1 - correction), extra * q * (q + 1) // 2
    figures = {
        "m": m,
        "chi2": chi2,
        "df": df,
        "p_value": chdtrc(df, chi2),
        "cells": len(counts),
        "cases_left_out": data.n_used - round(counts.sum()),
    }
    return labelled("by", [":".join(names)], {key: [value] for key, value in figures.items()})
