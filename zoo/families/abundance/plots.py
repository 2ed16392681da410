"""Plots of the populations' shares, and of their changes."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from zoo.common.errors import locate
from zoo.common.types import Array
from zoo.families.abundance.checks import residuals_and_replicates, sample_spreads
from zoo.families.abundance.results import AbundanceResult
from zoo.report.outline import Chart
from zoo.report.plotting import ACCENT, INK, MUTED, WARM, colour, literal, name_rows

MOST_ROWS = 20


def changes(result: AbundanceResult, ax: Axes, contrast: str | None = None) -> None:
    """Plot one contrast's changes with their intervals; by default, the first's."""
    name, shown = _chosen(result, contrast)
    table = result.by_contrast[name].take(shown)
    own, rows = table.columns, np.arange(len(shown))
    colours = np.where(own["called"], WARM, MUTED).tolist()
    ax.axvline(0, color=INK, linewidth=0.6)
    ax.hlines(rows, own["lower"], own["upper"], colors=colours)
    ax.scatter(own["log2_fold_change"], rows, c=colours, s=18, zorder=3)
    name_rows(ax, table.index)
    ax.set(xlabel=f"log2 fold change: {literal(name)}")


def shares(result: AbundanceResult, ax: Axes, contrast: str | None = None) -> None:
    """Plot each sample's share of each population, by group. An open mark is a count of zero."""
    data, (_, shown) = result.fast_fit.data, _chosen(result, contrast)
    counts, groups = data.counts[shown], list(dict.fromkeys(data.groups))
    values = 100 * np.maximum(counts, 0.5) / data.counts.sum(axis=0)
    marks = []
    for g, group in enumerate(groups):
        rows = np.arange(len(shown))[:, None] + 0.7 * ((g + 0.5) / len(groups) - 0.5)
        rows, own = np.broadcast_to(rows, counts.shape), np.equal(data.groups, group)
        for cells, face in [(own & (counts == 0), "none"), (own & (counts > 0), colour(g))]:
            drawn = ax.plot(values[cells], rows[cells], "o", c=colour(g), mfc=face, ms=3, alpha=0.8)
        marks += drawn
    for row in range(1, len(shown), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=MUTED, alpha=0.12, linewidth=0)
    name_rows(ax, [data.populations[j] for j in shown])
    ax.set(xscale="log", xlabel="share of the sample's cells (%)")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    labels = [literal(group, 16) for group in groups]
    ax.legend(
        marks,
        labels,
        fontsize=9,
        ncols=2,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        frameon=False,
    )


KINDS = {"changes": changes, "shares": shares}


def charts(result: AbundanceResult) -> list[Chart]:
    """Chart the shares and the changes of each contrast, for the report."""
    some = f" These are the {MOST_ROWS} likeliest to have changed."
    return [
        Chart(
            f"Shares and changes: {name}",
            "Left: a point for each sample; an open one is a count of zero, drawn at half a cell. "
            "Right: each population's change against the unchanged ones, if it changed, with those "
            "called in orange. A share can fall only because another population rose."
            + some
            * (len(result.fast_fit.data.units) > MOST_ROWS),
            [partial(shares, result, contrast=name), partial(changes, result, contrast=name)],
        )
        for name in result.by_contrast
    ]


def predictive_check(result: AbundanceResult) -> Chart:
    """Compare the residuals with simulated ones: their shape, and their size in each sample."""
    fit = result.fast_fit
    rng = np.random.default_rng(fit.seed)
    residuals, replicates = residuals_and_replicates(fit.data, result.changes[0].sd, rng)

    def shape(ax: Axes) -> None:
        ordered = np.sort(replicates.reshape(len(replicates), -1), axis=1)
        low, middle, high = np.quantile(ordered, [0.025, 0.5, 0.975], axis=0)
        ax.fill_between(middle, low, high, color=ACCENT, alpha=0.3, linewidth=0)
        ax.plot(middle, np.sort(residuals, axis=None), "o", color=INK, ms=2)
        ax.set(xlabel="expected residual", ylabel="observed residual")

    def by_sample(ax: Axes) -> None:
        own, drawn = sample_spreads(residuals, replicates)
        shown = np.sort(np.argsort(-own)[:MOST_ROWS])
        low, high = np.quantile(drawn[:, shown], [0.025, 0.975], axis=0)
        ax.hlines(range(len(shown)), low, high, color=ACCENT, alpha=0.3, linewidth=6)
        ax.plot(own[shown], range(len(shown)), "o", color=INK, ms=4)
        name_rows(ax, [fit.data.samples[i] for i in shown])
        ax.set(xlabel="variance, over that expected")

    return Chart(
        "Do the samples vary as the model says?",
        "The bands hold 95% of the scaled residuals that the model simulates. A sample far to the "
        "right of its bar is unlike the rest of its group.",
        [shape, by_sample],
    )


def _chosen(result: AbundanceResult, contrast: str | None) -> tuple[str, Array]:
    """Name the contrast, and find the populations likeliest to have changed, in their order."""
    names = list(result.by_contrast)
    name = names[0 if contrast is None else locate("contrast", contrast, names)]
    order = np.argsort(-result.by_contrast[name].columns["p_change"], kind="stable")
    return name, np.sort(order[: min(MOST_ROWS, len(result.fast_fit.data.units))])
