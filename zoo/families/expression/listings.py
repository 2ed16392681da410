"""What a summary says of an expression result."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from zoo.common.types import Array
from zoo.common.words import listing, percent, probability
from zoo.families.expression.adaptive.hierarchy import Adaptive
from zoo.report.outline import Listing
from zoo.tables.table import Table, labelled

if TYPE_CHECKING:
    from zoo.families.expression.results import ExpressionResult

GENES_SHOWN, FEWEST_SHOWN = 20, 5
SHOWN = "p_change", "log2_fold_change", "called", "lower", "upper", "fdr"
_SYMBOLS = re.compile(r"genes|gene[ ._]?(name|symbol)s?|symbol", re.IGNORECASE)
LONGEST_LABEL = 30
RARE = 0.03  # a size's share of the changes, below which it is not listed


def answer(result: ExpressionResult) -> str:
    """Say how many genes are called, in a sentence or two for each contrast."""
    fit, shares = result.fast_fit, np.ravel(result.parameters["p_change"])
    model, data = fit.model, fit.data
    rate = f"a false discovery rate of {100 * model.fdr:g}%"
    of_contrast = bool(data.formula or model.least_change or len(data.conditions) == 2)
    by = f" by more than {model.min_fold_change:g}-fold" if model.least_change else ""
    found = []
    for name, table, share in zip(result.contrasts, result.by_contrast, shares, strict=True):
        columns = table.columns
        called, count = columns["called"], int(columns["called"].sum())
        where = f"between {listing(data.conditions)}"
        if data.formula or (model.least_change and len(data.conditions) > 2):
            where = f"in {name}"
        if not count:
            found.append(
                f"None of the {result.n_used:,} genes can be called changed{by} {where} at {rate}."
            )
            continue
        up, down = ((sign * columns["log2_fold_change"][called] > 0).sum() for sign in (1, -1))
        signs = f"{up:,} up and {down:,} down" + ("" if where.endswith(name) else f", {name}")
        if not of_contrast:
            signs = f"{columns['contrast_called'].sum():,} for {name} alone"
        found.append(
            f"{count:,} of {result.n_used:,} genes {'is' if count == 1 else 'are'} called "
            f"changed{by} {where} at {rate} ({signs}). About {percent(share)} of all genes change."
        )
    return " ".join(found)


def listings(result: ExpressionResult) -> list[Listing]:
    """List the likeliest changes, the patterns, the sizes and the parameters."""
    tables = zip(result.contrasts, result.by_contrast, strict=True)
    found = [_likeliest(result, name, table) for name, table in tables]
    if len(result.fast_fit.data.patterns) > 2:
        found.append(_patterns(result))
    if isinstance(result.hierarchy, Adaptive):
        found.append(_sizes(result, result.hierarchy))
    return [*found, _parameters(result)]


def ranked(table: Table) -> Array:
    """Order the rows from the likeliest change, and among equals from the largest."""
    return np.lexsort((-np.abs(table.columns["log2_fold_change"]), table.columns["fdr"]))


def names_of(table: Table) -> list[str]:
    """Name genes for people: by a column of symbols, or else by the row's label."""
    names = [str(label) for label in table.index.tolist()]
    for heading in filter(_SYMBOLS.fullmatch, table.columns):
        return [symbol or name for symbol, name in zip(table.text(heading), names, strict=True)]
    return names


def _likeliest(result: ExpressionResult, name: str, table: Table) -> Listing:
    model, several = result.fast_fit.model, len(result.contrasts) > 1
    top = table.take(ranked(table)[: max(GENES_SHOWN // len(result.contrasts), FEWEST_SHOWN)])
    columns = {key: top.columns[key] for key in SHOWN}
    caption = (
        f"Fold changes are of {name}, shrunk, with {100 * model.level:g}% intervals. fdr is the "
        "rate at which the gene would be called."
    )
    if model.is_adaptive:
        columns["observed"] = top.columns["observed_log2_fold_change"]
    else:
        caption += " An interval at zero does not rule out a change that is lost in the noise."
    formats = dict.fromkeys(["p_change", "fdr"], probability)
    title = "The likeliest changes" + f": {name}" * several
    names = [
        name if len(name) <= LONGEST_LABEL else name[: LONGEST_LABEL - 3] + "..."
        for name in names_of(top)
    ]
    return Listing(title, labelled(top.index_name or "gene", names, columns), caption, formats)


def _patterns(result: ExpressionResult) -> Listing:
    names, shares = result.fast_fit.data.design.names, np.asarray(result.parameters["shares"])
    likeliest = np.bincount(result.changes[0].chances.argmax(axis=0), minlength=len(names))
    table = labelled("pattern", names, {"share": shares, "likeliest for": likeliest})
    caption = "= joins equal conditions, and | parts different ones."
    return Listing("Patterns", table.take(np.argsort(-shares)), caption, {"share": percent})


def _sizes(result: ExpressionResult, hierarchy: Adaptive) -> Listing:
    weights = np.reshape(result.parameters["size_weights"], (len(result.contrasts), -1))
    means = hierarchy.sizes.means / hierarchy.hypotheses.units[:, None] / np.log(2)
    tests, sizes = np.nonzero(weights >= RARE)
    names = [
        (f"{result.contrasts[t]}: " if len(weights) > 1 else "")
        + (f"about {means[t, m]:+.2g}" if m < means.shape[1] else "in step with the gene's noise")
        for t, m in zip(tests, sizes, strict=True)
    ]
    table = labelled("log2 change", names, {"share of the changes": weights[tests, sizes]})
    caption = "The commoner sizes in the distribution that was learnt, which shrinks each change."
    return Listing("Sizes of change", table, caption, {"share of the changes": percent})


def _parameters(result: ExpressionResult) -> Listing:
    scalars: dict[str, float] = {}
    hierarchy = result.hierarchy
    for name, value in result.parameters.items():
        if name not in ("shares", "size_weights"):
            ends = [
                f" at {dim} {at}"
                for dim in hierarchy.dims.get(name, ())
                for at in hierarchy.coords[dim]
            ]
            scalars |= zip((name + end for end in ends or [""]), np.ravel(value), strict=True)
    table = labelled("parameter", list(scalars), {"estimate": list(scalars.values())})
    caption = "They describe natural logs, or raw intensities in the gamma models."
    return Listing("Parameters", table, caption)
