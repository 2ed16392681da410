"""Plots of a logistic rule."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from zoo.classification.plots import confusion, how_sure, intervals
from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.families.logistic.results import LogisticResult
from zoo.report.outline import Chart
from zoo.report.plotting import ACCENT, INK, MUTED, name_rows

MOST_SLOPES, BINS = 24, 8


def coefficients(result: LogisticResult, ax: Axes) -> None:
    """Plot the largest slopes and their intervals, per standard deviation of each feature."""
    fit, table = result.fast_fit, result.coefficient_table
    spread = np.resize(np.r_[0, fit.estimate.spread], len(table))
    lower, centre, upper = (table.columns[name] * spread for name in ("lower", "estimate", "upper"))
    slopes = np.flatnonzero(spread)
    shown = np.sort(slopes[np.argsort(-np.abs(centre[slopes]))[:MOST_SLOPES]])
    event, against = table.columns["event"], table.columns["against"]
    ax.hlines(range(len(shown)), lower[shown], upper[shown], color=ACCENT)
    ax.plot(centre[shown], range(len(shown)), "o", color=ACCENT, markersize=4)
    ax.axvline(0, color=MUTED, linewidth=1, linestyle="--")
    name_rows(ax, [f"{table.index[i]}: {event[i]} / {against[i]}" for i in shown])
    ax.set_xlabel("change in log odds per standard deviation")


KINDS = {"intervals": intervals, "coefficients": coefficients, "confusion": confusion}


def charts(result: LogisticResult) -> list[Chart]:
    """List the report's charts."""
    return [
        how_sure(result),
        Chart(
            "What tells the classes apart",
            "Left: each feature's effect, with the others held fixed. Right: where labelled cases "
            "go when they are left out.",
            [partial(coefficients, result), partial(confusion, result)],
        ),
    ]


def predictive_check(result: LogisticResult) -> Chart:
    """Calibration, of the first of two classes or else of all classes together."""
    data, rng = result.fast_fit.data, np.random.default_rng(result.fast_fit.seed)
    shown = thin_indices(data.n_used, 5000)
    x, classes = data.features[shown], np.arange(1 if len(data.classes) == 2 else len(data.classes))
    rule, draws = result.fast_fit.estimate, result.coefficient_draws
    fitted = np.exp(rule.log_probabilities(x, draws))[:, classes].ravel()
    bins = np.unique(np.minimum(fitted * BINS, BINS - 1).astype(int), return_inverse=True)[1]

    def binned(values: Array) -> Array:
        return np.bincount(bins, values.ravel()) / np.bincount(bins)

    drawn = [binned(rule.draw_classes(x, draws, rng)[:, None] == classes) for _ in range(200)]
    low, high = np.quantile(drawn, [0.025, 0.975], axis=0)

    def calibration(ax: Axes) -> None:
        ax.plot([0, 1], [0, 1], color=MUTED, linewidth=1, linestyle="--")
        ax.vlines(binned(fitted), low, high, color=ACCENT, alpha=0.3, linewidth=8)
        ax.plot(binned(fitted), binned(data.membership[shown, None] == classes), "o", color=INK)
        ax.set(xlabel="fitted probability of a class", ylabel="share of cases in that class")

    return Chart(
        "Are the log odds linear?",
        "The bars hold 95% of samples simulated from the model. Points outside them suggest that "
        "a feature needs a transformation, or that features interact.",
        [calibration],
    )
