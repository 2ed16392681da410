"""Plots of a fitted mixture, on the scale of the data."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations, islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from zoo.core.errors import DataError, locate
from zoo.core.outline import Chart
from zoo.core.plotting import ACCENT, INK, MUTED, WARM, colour, literal, palette
from zoo.core.posterior import evenly
from zoo.core.types import Array
from zoo.families.mixture.allocate import marginal_density
from zoo.families.mixture.outliers import OutlierRule
from zoo.families.mixture.results import MixtureResult
from zoo.families.mixture.simulate import draw_events

MOST_POINTS = 20_000
HALO = [withStroke(linewidth=3, foreground="white")]


def scatter(
    result: MixtureResult,
    ax: Axes,
    channels: Sequence[str] | None = None,
    quantile: float | None = None,
) -> None:
    """Events by cluster, outliers in grey, and each cluster's quantile region in two channels."""
    fit, found = result._point, result._allocation
    if len(fit.data.columns) == 1:
        return density(result, ax)
    pair = _positions(result, channels, 2)
    shown = evenly(result.n_used, MOST_POINTS)
    x, y = fit.data.values[shown][:, pair].T
    shades = np.where(found.outlier[shown], MUTED, palette(found.component[shown]))
    ax.scatter(x, y, c=shades, s=np.clip(4000 / len(x), 1.5, 16), linewidths=0, rasterized=True)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())

    at, scaling = result._sets.apply(lambda a: a.mean(axis=0)), fit._scaling.channels(pair)
    rule = OutlierRule(fit.model.outlier_quantile if quantile is None else quantile, None, 0)
    rule.require_valid(normal=False)
    angle = np.linspace(0, 2 * np.pi, 200)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    for g, distance in enumerate(rule.boundary(at.nu, 2)):
        root = np.linalg.cholesky(at.scale[g][np.ix_(pair, pair)])
        edge = at.location[g, pair] + np.sqrt(distance) * circle @ root.T
        ax.plot(*scaling.restore(edge, at.lam[g]).T, color=colour(g), lw=1.3, path_effects=HALO)
        centre = tuple(scaling.restore(at.location[g, pair], at.lam[g]))
        ax.annotate(str(g + 1), centre, ha="center", va="center", weight="bold", path_effects=HALO)
    ax.set(xlabel=literal(fit.data.columns[pair[0]]), ylabel=literal(fit.data.columns[pair[1]]))
    return None


def density(result: MixtureResult, ax: Axes, channel: str | None = None) -> None:
    """One channel's histogram, with the fitted marginal density and its components."""
    fit, which = result._point, _positions(result, None if channel is None else [channel], 1)
    values, edges = _binned(result, which[0])
    ax.stairs(
        np.histogram(values, edges)[0] / len(values) / np.diff(edges),
        edges,
        fill=True,
        color="#d5dbe1",
    )
    grid = np.linspace(edges[0], edges[-1], 300)[:, None]
    ax.plot(grid, marginal_density(grid, which, result._sets, fit._scaling), color=INK)
    for g in range(result.k if result.k > 1 else 0):
        part = marginal_density(grid, which, result._sets[:, g : g + 1], fit._scaling)
        ax.plot(grid, part, color=colour(g), linewidth=1)
    ax.set(xlabel=literal(fit.data.columns[which[0]]), ylabel="density", yticks=[])


def bic(result: MixtureResult, ax: Axes) -> None:
    """BIC and ICL against the number of clusters."""
    scores = result._point.estimate.scores
    for name, shade in [("bic", ACCENT), ("icl", WARM)]:
        ax.plot(scores["k"], scores[name], "o-", color=shade, label=name.upper())
    ax.axvline(result.k, color=MUTED, linestyle="--", label="chosen")
    ax.set(xlabel="clusters", ylabel="lower is better", xticks=scores["k"])
    ax.legend(frameon=False)


def uncertainty(result: MixtureResult, ax: Axes) -> None:
    """How many events are in doubt between clusters."""
    ax.hist(1 - result._allocation.probability, bins=40, range=(0, 1), color=ACCENT)
    ax.set(xlabel="1 - probability of the event's cluster", ylabel="events")


KINDS = {"scatter": scatter, "density": density, "bic": bic, "uncertainty": uncertainty}


def charts(result: MixtureResult) -> list[Chart]:
    fit, columns = result._point, result._point.data.columns
    region = f"{100 * fit.model.outlier_quantile:g}%"
    several = len(fit.estimate.scores["k"]) > 1
    found = [
        Chart(
            "Events by cluster",
            f"Each curve holds {region} of its cluster in those two channels. Outliers are grey.",
            [
                partial(scatter, result, channels=pair)
                for pair in islice(combinations(columns, 2), 6)
            ],
        ),
        Chart(
            "Each channel",
            "The data's histogram, the fitted density (black) and each cluster's part in it.",
            [partial(density, result, channel=name) for name in columns[:12]],
        ),
        Chart(
            "How sure the clustering is",
            "Events near 0 clearly belong to one cluster.",
            [partial(uncertainty, result)] * (result.k > 1) + [partial(bic, result)] * several,
        ),
    ]
    return [chart for chart in found if chart.panels]


def predictive_check(result: MixtureResult) -> Chart:
    fit, rng = result._point, np.random.default_rng(result._point.seed)
    n, sets = min(result.n_used, MOST_POINTS), result._sets
    chosen = rng.integers(len(sets.weights), size=60)
    replicates = [draw_events(sets[s], fit._scaling, n, rng)[0] for s in chosen]

    def channel(j: int, ax: Axes) -> None:
        values, edges = _binned(result, j)
        heights = [np.histogram(events[:, j], edges)[0] for events in replicates]
        low, high = np.quantile(heights, [0.025, 0.975], axis=0)
        ax.stairs(high, edges, baseline=low, fill=True, color=ACCENT, alpha=0.35)
        ax.stairs(np.histogram(values[evenly(len(values), n)], edges)[0], edges, color=INK)
        ax.set(xlabel=literal(fit.data.columns[j]), ylabel="events")

    return Chart(
        "Data against simulations",
        "The band holds 95% of the histograms simulated from the model; the line is the data's.",
        [partial(channel, j) for j in range(min(len(fit.data.columns), 12))],
    )


def _positions(result: MixtureResult, channels: Sequence[str] | None, count: int) -> list[int]:
    if channels is None:
        return list(range(count))
    if isinstance(channels, str) or len(channels) != count:
        raise DataError(f"Name {count} channels, not {channels!r}.")
    return [locate("channel", name, result._point.data.columns, "this fit") for name in channels]


def _binned(result: MixtureResult, channel: int) -> tuple[Array, Array]:
    """A channel's values and bin edges, which hold equally many whole numbers if those are all."""
    values = result._point.data.values[:, channel]
    low, high = np.quantile(values, [0.0005, 0.9995], method="nearest")
    width = (high - low or 1) / np.clip(np.sqrt(len(values)), 8, 60)
    if (values == values.round()).all():
        low, width = low - 0.5, np.ceil(width)
    return values, np.arange(low, high + width, width)
