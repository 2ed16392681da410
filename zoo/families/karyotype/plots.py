"""Plots of cells and of the rule's errors."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from zoo.classification.plots import shaded_matrix
from zoo.common.errors import locate
from zoo.common.types import Array
from zoo.families.karyotype.classes import CLASSES, DENVER
from zoo.families.karyotype.results import KaryotypeResult
from zoo.report.outline import Chart
from zoo.report.plotting import ACCENT, INK, MUTED, WARM, colour, literal, name_rows

GROUPS = sorted(set(DENVER))
DOUBTFUL = 0.9


def karyogram(result: KaryotypeResult, ax: Axes, cell: Any = None) -> None:
    """Draw a cell's chromosomes by class, as long as the first size feature, with any bands."""
    result.allocator.require_cells()
    found, data = result.allocator.asked, result.fast_fit.data
    cells = found.cells
    k = 0 if cell is None else locate("cell", cell, cells.cell_names.tolist())
    rows = cells.by_cell[k]
    classes = found.classes[rows]
    shares = found.probabilities[rows, classes]
    sizes = cells.values[rows][:, data.is_size][:, 0] if data.is_size.any() else np.ones(len(rows))
    for i, (c, size) in enumerate(zip(classes, sizes, strict=True)):
        x = c + 0.3 * ((classes[:i] == c).sum() - ((classes == c).sum() - 1) / 2)
        edge = WARM if shares[i] < DOUBTFUL else INK
        fill = "white" if data.band_columns else colour(GROUPS.index(DENVER[c]))
        ax.bar(x, size, 0.22, color=fill, edgecolor=edge, linewidth=0.5 + (edge == WARM))
        if data.band_columns:
            codes = cells.codes[rows[i], ::-1, 0] / max(data.levels[0] - 1, 1)
            step, shades = size / len(codes), np.outer(codes.clip(0, 1), [0, 0, 0, 1])
            ax.bar(np.full(len(codes), x), step, 0.22, step * np.arange(len(codes)), color=shades)
    ax.set_xticks(range(len(CLASSES)), CLASSES, fontsize=7)
    ax.set(yticks=[], xlim=(-0.7, len(CLASSES) - 0.3))
    ax.set_title(f"cell {literal(cells.cell_names[k])}", fontsize=10)


def confusion(result: KaryotypeResult, ax: Axes) -> None:
    """Draw the cross-validated confusion matrix, shaded by the share of each true class."""
    counts = np.zeros((len(CLASSES), len(CLASSES)))
    for found in result.fast_fit.cross_validation.allocations:
        known = found.cells.truth >= 0
        np.add.at(counts, (found.cells.truth[known], found.classes[known]), 1)
    shaded_matrix(ax, counts, CLASSES, CLASSES)
    ax.set(xlabel="allocated to", ylabel="true class")


def evidence(result: KaryotypeResult, ax: Axes, person: Any = None) -> None:
    """Draw the Bayes factors of a person's likeliest karyotypes against the normal one."""
    result.allocator.require_cells()
    found = result.allocator.asked
    names = found.cells.person_names.tolist()
    name = names[0 if person is None else locate("person", person, names)]
    best = found.evidence.take(found.evidence.index == name).take(slice(8))
    factors = best.columns["log10_bayes_factor"]
    ax.barh(range(len(best)), factors, color=np.where(factors > 0, WARM, ACCENT))
    ax.axvline(0, color=MUTED, linewidth=1)
    name_rows(ax, best.columns["karyotype"].tolist())
    ax.set_xlabel("log10 Bayes factor against the normal")
    ax.set_title(literal(name), fontsize=10)


def two_stage(result: KaryotypeResult, ax: Axes, **options: Any) -> None:
    """Draw error against time, for the settings of `two_stage`."""
    for (name, part), shade in zip(
        result.two_stage(**options).groupby(level=0), (INK, ACCENT, WARM), strict=False
    ):
        ax.plot(part["microseconds_a_cell"], 100 * part["error"], "o", color=shade, label=name)
    ax.set(xlabel="microseconds to score a cell", ylabel="error, %")
    ax.legend(frameon=False)


KINDS = {draw.__name__: draw for draw in (confusion, karyogram, evidence, two_stage)}


def charts(result: KaryotypeResult) -> list[Chart]:
    """Choose the report's charts."""
    fit, found = result.fast_fit, []
    if fit.model.cell:
        cells = fit.data.asked
        caption = f"The first cell. An orange edge marks a probability below {DOUBTFUL}."
        found.append(Chart("A karyogram", caption, [partial(karyogram, result)]))
        if (cells.truth < 0).any():
            best = result.allocator.asked.likeliest
            people = best.index[np.argsort(-best.columns["log10_bayes_factor"], kind="stable")[:4]]
            panels = [partial(evidence, result, person=name) for name in people]
            found.append(Chart("Evidence", "Pooled over each person's cells.", panels))
    if fit.cross_validation.errors is not None:
        caption = "By cross-validation. Darker is a larger share of the true class."
        found.append(Chart("Which are confused", caption, [partial(confusion, result)]))
    return found


def predictive_check(result: KaryotypeResult) -> Chart:
    """Compare the first four columns' histograms with those of simulated cells."""
    fit, rng = result.fast_fit, np.random.default_rng(result.fast_fit.seed)
    names, observed = fit.data.observed()
    replicates = [result.simulate_table(min(fit.n_used, 5000), rng) for _ in range(30)]

    def feature(j: int, ax: Axes) -> None:
        edges = np.histogram_bin_edges(observed[:, j], 25)
        if j >= len(fit.data.columns):
            edges = np.arange(observed[:, j].max() + 2) - 0.5

        def shares(values: Array) -> Array:
            return np.histogram(values, edges)[0] / len(values)

        heights = [shares(table.columns[names[j]]) for table in replicates]
        low, high = np.quantile(heights, [0.025, 0.975], axis=0)
        ax.stairs(high, edges, baseline=low, fill=True, color=ACCENT, alpha=0.35)
        ax.stairs(shares(observed[:, j]), edges, color=INK)
        ax.set(xlabel=literal(names[j]), ylabel="share of chromosomes")

    return Chart(
        "Data against simulations",
        "The band holds 95% of the histograms simulated from the model; the line is the data's.",
        [partial(feature, j) for j in range(min(len(names) - 1, 4))],
    )
