"""Plots of differential expression, on the log2 scale.

The model's curves summarise simulated genes exactly as the real ones are summarised, so they
include sampling noise, and one code serves every hierarchy.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.families.expression.design import Design
from zoo.families.expression.hierarchies.base import moments, pooled_squares
from zoo.families.expression.hierarchies.gamma import Gamma
from zoo.families.expression.results import ExpressionResult
from zoo.families.expression.simulate import simulate_logs
from zoo.report.outline import Chart
from zoo.report.plotting import ACCENT, INK, MUTED, WARM, literal

SIMULATED_VALUES, SIMULATED_SETS = 1_000_000, 20
LEVEL = "mean log2 intensity"


def volcano(result: ExpressionResult, ax: Axes) -> None:
    """Draw a volcano plot: the evidence for each gene's change, against its observed size."""
    fit = result.fast_fit
    evidence = -np.log10(result.build_table().columns["fdr"][fit.data.used].clip(1e-300))
    _calls(result, ax, _changes(result, _observed(result)), evidence)
    ax.axhline(-np.log10(fit.model.fdr), color=INK, lw=0.8, ls="--")
    if evidence.max() > 20:
        ax.set_yscale("symlog", linthresh=2)
        ax.set_yticks([t for t in (0, 1, 2, 5, 10, 30, 100, 300) if t <= evidence.max()])
        ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlabel=_change_label(result), ylabel="-log10 false discovery rate")
    ax.set_ylim(bottom=0)


def ma(result: ExpressionResult, ax: Axes) -> None:
    """Draw an MA plot: each gene's observed change, against its intensity."""
    logs = _observed(result)
    _calls(result, ax, np.nanmean(logs, axis=0), _changes(result, logs))
    ax.axhline(0, color=INK, lw=0.8)
    ax.set(xlabel=LEVEL, ylabel=_change_label(result))


def variance(result: ExpressionResult, ax: Axes) -> None:
    """Plot the genes' variances against their intensities, with running medians."""
    design = result.fast_fit.data.design
    seen, drawn = (
        _finite(np.nanmean(logs, axis=0), _variances(logs, design))
        for logs in (_observed(result), _simulated(result))
    )
    _scatter(ax, seen, seen.shape[1], MUTED)
    ax.set(xlabel=LEVEL, ylabel=f"variance {_scope(design)}", yscale="log")
    if seen.size:
        shares = np.linspace(0, 1, np.clip(seen.shape[1] // 50, 2, 25) + 1)
        edges = np.quantile(seen[0], shares)
        ax.plot(*_running_median(seen, edges), "o-", color=INK, ms=3, lw=1, label="median of data")
        ax.plot(*_running_median(drawn, edges), color=ACCENT, lw=2, label="median of model")
        ax.set_ylim(bottom=np.quantile(seen[1], 0.002) / 2)
        _legend(ax)


def marginal(result: ExpressionResult, ax: Axes) -> None:
    """Plot the fitted density of a single value over a histogram of all the values."""
    _compare(result, ax, np.ravel)
    ax.set(xlabel="log2 intensity")


def prior(result: ExpressionResult, ax: Axes) -> None:
    """Plot the genes' empirical shapes or variances against the model's (Lo 2009, figure 2.1)."""
    design, gamma = result.fast_fit.data.design, isinstance(result.hierarchy, Gamma)
    name, of = ("gamma shape", _shapes) if gamma else ("variance", _variances)
    _compare(result, ax, lambda logs: np.log10(of(logs, design)))
    ax.set(xlabel=f"log10 empirical {name} {_scope(design)}")


KINDS = {"volcano": volcano, "ma": ma, "variance": variance, "marginal": marginal, "prior": prior}


def charts(result: ExpressionResult) -> list[Chart]:
    """Chart the calls and the genes' variances, for the report."""
    return [
        Chart(
            "Which genes change",
            "Fold changes are as observed, before shrinking. Left: genes above the dashed line are "
            "called. Right: in normalised samples, the cloud follows zero at every intensity.",
            [partial(volcano, result), partial(ma, result)],
        ),
        Chart(
            "How much the genes vary",
            "The curves are of genes simulated from the model. Where they vary less than the "
            "data, noisy genes pass for changed.",
            [partial(variance, result), partial(prior, result)],
        ),
    ]


def predictive_check(result: ExpressionResult) -> Chart:
    """Compare the real intensities and fold changes with those of simulated genes."""

    def changes(ax: Axes) -> None:
        _compare(result, ax, partial(_changes, result))
        ax.set(xlabel=_change_label(result), yscale="log")

    return Chart(
        "Do simulated genes look like the real ones?",
        "Left: all intensities. Right: fold changes, with a log axis that shows the tails, where "
        "the calls are made.",
        [partial(marginal, result), changes],
    )


def _observed(result: ExpressionResult) -> Array:
    return result.fast_fit.data.logs / np.log(2)


def _simulated(result: ExpressionResult) -> Array:
    """Simulate log2 values (samples, genes), missing as they are in the data."""
    fit, sets = result.fast_fit, result.parameter_sets
    rng, chosen = np.random.default_rng(fit.seed), thin_indices(len(sets), SIMULATED_SETS)
    genes = max(SIMULATED_VALUES // len(fit.data.samples), 10_000) // len(chosen)
    logs = np.hstack([simulate_logs(result.hierarchy, sets[s], genes, rng).logs for s in chosen])
    logs[np.isnan(fit.data.logs)[:, rng.integers(fit.n_used, size=logs.shape[1])]] = np.nan
    return logs / np.log(2)


def _changes(result: ExpressionResult, logs: Array) -> Array:
    """Subtract the contrasted conditions' means, (genes,); NaN where one has no value."""
    design = result.fast_fit.data.design
    sides = np.equal.outer(design.contrast(result.fast_fit.model.contrast), design.condition)
    mean, _, n = moments(logs, sides.astype(float))
    return np.where(n.all(axis=0), mean[0] - mean[1], np.nan)


def _variances(values: Array, design: Design) -> Array:
    """Pool each gene's variance over the conditions; NaN if its replicates are too few, or tied."""
    squares, df = pooled_squares(values, _replicates(design))
    return np.where(squares > 1e-12, squares / np.maximum(df, 1), np.nan)


def _shapes(logs: Array, design: Design) -> Array:
    """Estimate gamma shapes by moments, as one over the squared coefficient of variation."""
    sets, present = _replicates(design), ~np.isnan(logs)
    raw = np.exp2((logs - np.nanmax(logs, axis=0)).clip(-500))
    means = sets @ np.nan_to_num(raw) / np.maximum(sets @ present, 1)
    return 1 / _variances(raw / (sets.T @ means), design)


def _replicates(design: Design) -> Array:
    """Mark (sets, samples) the conditions or, with no replicates, all samples together."""
    sets = design.indicators
    return sets if len(sets) < len(design.condition) else np.ones((1, len(sets)))


def _scope(design: Design) -> str:
    return "within conditions" if len(_replicates(design)) > 1 else "across samples"


def _change_label(result: ExpressionResult) -> str:
    data = result.fast_fit.data
    up, down = (
        literal(data.conditions[c], 18)
        for c in data.design.contrast(result.fast_fit.model.contrast)
    )
    return f"log2 fold change, {up} over {down}"


def _finite(*rows: Array) -> Array:
    return np.array(rows)[:, np.isfinite(rows).all(axis=0)]


def _running_median(points: Array, edges: Array) -> Array:
    """(2, bins): the median point between each pair of edges that has any."""
    bins = np.digitize(points[0], edges)
    filled = np.intersect1d(bins, np.arange(1, len(edges)))
    return np.reshape([np.median(points[:, bins == b], axis=1) for b in filled], (-1, 2)).T


def _calls(result: ExpressionResult, ax: Axes, x: Array, y: Array) -> None:
    called = result.build_table().columns["called"][result.fast_fit.data.used]
    for own, name, colour in ((~called, "not called", MUTED), (called, "called", WARM)):
        points = _finite(x[own], y[own])
        hidden = own.sum() - points.shape[1]
        label = f"{own.sum():,} {name}" + f" ({hidden:,} hidden)" * bool(hidden)
        _scatter(ax, points, len(x), colour, label)
    _legend(ax)


def _scatter(ax: Axes, points: Array, among: int, colour: str, label: str | None = None) -> None:
    size = np.clip(300 / np.sqrt(among + 1), 1.5, 5)
    ax.plot(*points, "o", color=colour, ms=size, mew=0, alpha=0.6, label=label, rasterized=True)


def _compare(result: ExpressionResult, ax: Axes, statistic: Callable[[Array], Array]) -> None:
    """Draw a histogram of a statistic of the data, under its density among simulated genes."""
    seen, drawn = (_finite(statistic(logs))[0] for logs in (_observed(result), _simulated(result)))
    if seen.size and drawn.size:
        span = np.r_[seen.min(), seen.max(), np.quantile(drawn, [0.005, 0.995])]
        edges = np.histogram_bin_edges(span, int(np.clip(np.sqrt(seen.size), 10, 70)))
        data, model = (np.histogram(v, edges)[0] / (v.size * np.diff(edges)) for v in (seen, drawn))
        ax.stairs(data, edges, fill=True, color=MUTED, alpha=0.6, label="data")
        middles = (edges[1:] + edges[:-1]) / 2
        ax.plot(middles, np.where(model > 0, model, np.nan), color=ACCENT, lw=2, label="model")
        _legend(ax)
    ax.set(ylabel="density")


def _legend(ax: Axes) -> None:
    """Put the legend above the axes, as finding an empty corner is slow among many points."""
    ax.legend(
        frameon=False, fontsize=9, ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0
    )
