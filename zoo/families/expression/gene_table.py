"""The table of the answer: a row for each gene or, with several contrasts, each gene in each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtr

from zoo.common.types import Array
from zoo.families.expression.calls import Changes
from zoo.families.expression.data import Genes
from zoo.families.expression.design import MOST_ENUMERATED
from zoo.numerics.discoveries import false_discovery_rates
from zoo.tables.table import TEXT, Table, labelled

if TYPE_CHECKING:
    from zoo.families.expression.model import Expression

LOG_2 = np.log(2)


def gene_table(data: Genes, model: Expression, changes: Sequence[Changes]) -> Table:
    """Tabulate the changes of the genes that `data` uses. The other rows are empty."""
    present = len(data.samples) - np.isnan(data.values).sum(axis=1)
    mean = np.sum(data.logs, axis=0, where=~np.isnan(data.logs)) / present[data.used] / LOG_2
    parts = []
    for own in changes:
        part = {
            name: _spread(values, data.used)
            for name, values in _columns(data, model, own, mean).items()
        }
        parts.append(part | {"n_observed": present})
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if data.formula and len(changes) > 1:
        names = np.array(data.formula.contrast_names, dtype=TEXT)
        columns = {"contrast": np.repeat(names, len(data.used))} | columns
    for row, name in enumerate(data.annotation_names):
        assert data.annotations is not None
        heading = f"{name} (given)" if name in columns else name
        columns[heading] = np.tile(data.annotations[row], len(changes))
    return labelled(data.label_name, np.tile(data.labels, len(changes)), columns)


def _columns(data: Genes, model: Expression, changes: Changes, mean: Array) -> dict[str, Array]:
    effect, (lower, upper) = changes.effect, changes.interval(model.level) / LOG_2
    fdr = false_discovery_rates(changes.unchanged)
    columns = {
        "p_change": changes.chances[1:].sum(axis=0).clip(max=1),
        "log2_fold_change": np.where(changes.known, effect.differs * effect.mean / LOG_2, np.nan),
        "called": fdr <= model.fdr,
        "lower": lower,
        "upper": upper,
        "fdr": fdr,
    }
    if len(changes.chances) > 2:
        names = (f"p_{pattern}" for pattern in data.design.names)
        columns |= dict(zip(names, changes.chances, strict=True))
    if changes.too_small is not None:
        columns["p_beyond"] = 1 - changes.unchanged
    if data.formula is None:
        if len(data.conditions) > 2 and changes.too_small is None:
            fdr = _contrasts_rates(data, model, changes)
        columns["contrast_called"] = fdr <= model.fdr
    return columns | {"observed_log2_fold_change": changes.observed / LOG_2, "mean": mean}


def _contrasts_rates(data: Genes, model: Expression, changes: Changes) -> Array:
    """Compute the false discovery rates of the contrast alone, among more than two conditions.

    Where the patterns are too many to list, none says that these two are equal while others
    differ. The rates are then Benjamini and Hochberg's, of the moderated t.
    """
    if changes.flat is None or model.patterns or len(data.conditions) <= MOST_ENUMERATED:
        return false_discovery_rates(np.where(changes.known, 1 - changes.effect.differs, np.nan))
    from scipy.stats import false_discovery_control

    centre, scale, df = changes.flat
    return false_discovery_control(np.nan_to_num(2 * stdtr(df, -np.abs(centre) / scale), nan=1))


def _spread(values: Array, used: Array) -> Array:
    """Put the used genes' values in their rows, with NaN or False in the others."""
    found = np.full(len(used), False if values.dtype == bool else np.nan)
    found[used] = values[: used.sum()]
    return found
