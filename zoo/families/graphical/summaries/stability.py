"""Bootstrap stability of the selected edges."""

from __future__ import annotations

import warnings
from collections import Counter
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from zoo.common.errors import DataError, require_count
from zoo.families.graphical.fitting import fit_and_select
from zoo.families.graphical.likelihood.formula import Edge
from zoo.families.graphical.summaries.tables import by_edge
from zoo.tables.table import Table

if TYPE_CHECKING:
    from zoo.families.graphical.results import GraphicalFit


def stability(fit: GraphicalFit, resamples: int, rng: np.random.Generator) -> Table:
    """Tabulate the share of bootstrap resamples in which selection keeps each edge."""
    require_count("resamples", resamples)
    if not fit.model.select:
        raise DataError("Stability is of a selected graph. Fit with `select`, such as 'bic'.")
    data, held, failures = fit.data, Counter[Edge](), []
    rows = np.arange(data.n_used)
    group = rows if data.together is None else data.together
    groups = int(group.max()) + 1
    for _ in range(resamples):
        times = np.bincount(rng.integers(groups, size=groups), minlength=groups)
        try:
            held.update(
                fit_and_select(fit.model, data, rows.repeat(times[group])).solution.formula.edges
            )
        except DataError as error:
            failures.append(error)

    used = resamples - len(failures)
    if not used:
        raise DataError(f"No resample could be fitted. In the first: {failures[0]}")
    if failures:
        warnings.warn(
            f"{len(failures):,} of {resamples:,} resamples could not be fitted, so the shares are "
            f"of the other {used:,}. In the first: {failures[0]}",
            stacklevel=3,
        )
    edges, selected = list(combinations(range(len(data.names)), 2)), fit.solution.formula.edges
    share = np.array([held[edge] / used for edge in edges])
    columns = {
        "selected": np.array([edge in selected for edge in edges], dtype=bool),
        "share": share,
        "se": np.sqrt(share * (1 - share) / used),
        "failed": np.full(len(edges), len(failures)),
    }
    return by_edge(edges, data.names, columns)
