"""Plots of the data beside the fitted model.

The model's curves summarise simulated genes exactly as the real ones are summarised, so they
include sampling noise, and one code serves every hierarchy.
"""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.families.expression.adaptive.hierarchy import Adaptive
from zoo.families.expression.design import Design
from zoo.families.expression.hierarchies.base import moments, pooled_squares
from zoo.families.expression.hierarchies.gamma import Gamma
from zoo.families.expression.linear.regression import statistics_of
from zoo.families.expression.plots.marks import LEVEL, change_label, finite, legend, scatter
from zoo.families.expression.results import ExpressionResult
from zoo.report.plotting import ACCENT, INK, MUTED

SIMULATED_VALUES, SIMULATED_SETS = 1_000_000, 20


def variance(result: ExpressionResult, ax: Axes) -> None:
    """Plot the genes' variances against their intensities, with running medians."""
    design = result.fast_fit.data.design
    seen, drawn = (
        finite(np.nanmean(logs, axis=0), _variances(result, logs))
        for logs in (_observed(result), _simulated(result))
    )
    scatter(ax, seen, seen.shape[1], MUTED)
    ax.set(xlabel=LEVEL, ylabel=f"variance {_scope(design)}", yscale="log")
    if seen.size:
        shares = np.linspace(0, 1, np.clip(seen.shape[1] // 50, 2, 25) + 1)
        edges = np.quantile(seen[0], shares)
        ax.plot(*_running_median(seen, edges), "o-", color=INK, ms=3, lw=1, label="median of data")
        ax.plot(*_running_median(drawn, edges), color=ACCENT, lw=2, label="median of model")
        ax.set_ylim(bottom=np.quantile(seen[1], 0.002) / 2)
        legend(ax)


def marginal(result: ExpressionResult, ax: Axes) -> None:
    """Plot the fitted density of a single value over a histogram of all the values."""
    _compare(result, ax, np.ravel)
    ax.set(xlabel="log2 intensity")


def prior(result: ExpressionResult, ax: Axes) -> None:
    """Plot the genes' empirical shapes or variances against the model's (Lo 2009, figure 2.1)."""
    design, gamma = result.fast_fit.data.design, isinstance(result.hierarchy, Gamma)
    name, of = ("gamma shape", _shapes) if gamma else ("variance", _variances)
    _compare(result, ax, lambda logs: np.log10(of(result, logs)))
    ax.set(xlabel=f"log10 empirical {name} {_scope(design)}")


def changes(result: ExpressionResult, ax: Axes) -> None:
    """Plot the observed fold changes of the first contrast against the model's."""
    _compare(result, ax, lambda logs: _changes(result, logs))
    ax.set(xlabel=change_label(result, 0), yscale="log")


def _observed(result: ExpressionResult) -> Array:
    return result.fast_fit.data.logs / np.log(2)


def _simulated(result: ExpressionResult) -> Array:
    """Simulate log2 values (samples, genes), missing as they are in the data."""
    fit, sets = result.fast_fit, result.parameter_sets
    rng, chosen = np.random.default_rng(fit.seed), thin_indices(len(sets), SIMULATED_SETS)
    genes = max(SIMULATED_VALUES // len(fit.data.samples), 10_000) // len(chosen)
    logs = np.hstack([result.hierarchy.simulate(sets[s], genes, rng).logs for s in chosen])
    if fit.data.detection:
        logs = fit.data.detection.thinned(logs, rng)
        return logs[:, (~np.isnan(logs)).sum(axis=0) > 1] / np.log(2)
    logs[np.isnan(fit.data.logs)[:, rng.integers(fit.n_used, size=logs.shape[1])]] = np.nan
    return logs / np.log(2)


def _changes(result: ExpressionResult, logs: Array) -> Array:
    """Estimate the first contrast, (genes,); NaN where one side has no value."""
    if isinstance(model := result.hierarchy, Adaptive):
        return statistics_of(logs, model.hypotheses, None).observed[0] / model.hypotheses.units[0]
    design = result.fast_fit.data.design
    sides = np.equal.outer(design.contrast(result.fast_fit.model.contrast), design.condition)
    mean, _, n = moments(logs, sides.astype(float))
    return np.where(n.all(axis=0), mean[0] - mean[1], np.nan)


def _variances(result: ExpressionResult, values: Array) -> Array:
    """Pool each gene's variance over the conditions; NaN if its replicates are too few, or tied."""
    if isinstance(model := result.hierarchy, Adaptive):
        _, squares, df, *_ = statistics_of(values, model.hypotheses, None)
    else:
        squares, df = pooled_squares(values, _replicates(result.fast_fit.data.design))
    return np.where(squares > 1e-12, squares / np.maximum(df, 1), np.nan)


def _shapes(result: ExpressionResult, logs: Array) -> Array:
    """Estimate gamma shapes by moments, as one over the squared coefficient of variation."""
    sets, present = _replicates(result.fast_fit.data.design), ~np.isnan(logs)
    raw = np.exp2((logs - np.nanmax(logs, axis=0)).clip(-500))
    means = sets @ np.nan_to_num(raw) / np.maximum(sets @ present, 1)
    return 1 / _variances(result, raw / (sets.T @ means))


def _replicates(design: Design) -> Array:
    """Mark (sets, samples) the conditions or, with no replicates, all samples together."""
    sets = design.indicators
    return sets if len(sets) < len(design.condition) else np.ones((1, len(sets)))


def _scope(design: Design) -> str:
    return "within conditions" if len(_replicates(design)) > 1 else "across samples"


def _running_median(points: Array, edges: Array) -> Array:
    """(2, bins): the median point between each pair of edges that has any."""
    bins = np.digitize(points[0], edges)
    filled = np.intersect1d(bins, np.arange(1, len(edges)))
    return np.reshape([np.median(points[:, bins == b], axis=1) for b in filled], (-1, 2)).T


def _compare(result: ExpressionResult, ax: Axes, statistic: Callable[[Array], Array]) -> None:
    """Draw a histogram of a statistic of the data, under its density among simulated genes."""
    seen, drawn = (finite(statistic(logs))[0] for logs in (_observed(result), _simulated(result)))
    if seen.size and drawn.size:
        span = np.r_[seen.min(), seen.max(), np.quantile(drawn, [0.005, 0.995])]
        edges = np.histogram_bin_edges(span, int(np.clip(np.sqrt(seen.size), 10, 70)))
        data, model = (np.histogram(v, edges)[0] / (v.size * np.diff(edges)) for v in (seen, drawn))
        ax.stairs(data, edges, fill=True, color=MUTED, alpha=0.6, label="data")
        middles = (edges[1:] + edges[:-1]) / 2
        ax.plot(middles, np.where(model > 0, model, np.nan), color=ACCENT, lw=2, label="model")
        legend(ax)
    ax.set(ylabel="density")
