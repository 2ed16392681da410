"""The page's two figures."""

import matplotlib.pyplot as plt
import numpy as np

from reports.studies.calibration import thall, uniformity
from zoo.report.plotting import ACCENT, MUTED, WARM, colour, tidy

COLUMNS = 5


def ranks(checks, bar, path):
    """A panel for each check, from its name and its counts (quantity, bin)."""
    rows, edges = -(-len(checks) // COLUMNS), np.r_[0, uniformity.EDGES, 1]
    figure, axes = plt.subplots(
        rows, COLUMNS, figsize=(12, 1.9 * rows), sharex=True, sharey=True, layout="constrained"
    )
    for ax, (name, counts) in zip(axes.flat, checks.items(), strict=False):
        n = counts[0].sum()
        limits = np.pad(uniformity.band(n, bar) - uniformity.EDGES, [(0, 0), (1, 1)])
        tidy(ax).fill_between(edges, *limits, color=MUTED, alpha=0.25, linewidth=0)
        for own, p in zip(counts, uniformity.p_values(counts), strict=True):
            excess = np.r_[0, own.cumsum()] / n - edges
            ax.plot(edges, excess, color=WARM if p < bar else ACCENT, linewidth=0.9)
        ax.set_title(name, fontsize=9)
    for ax in axes.flat[len(checks) :]:
        ax.set_visible(False)
    figure.supxlabel("Share of the draws below the truth", fontsize=10)
    figure.supylabel("Distribution function of the ranks, less the uniform one", fontsize=10)
    _save(figure, path)


def power(table, path):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
    titles = {
        "test": "Likelihood-ratio test at 0.025",
        "posterior": f"Posterior: above {thall.THRESHOLD} with probability {thall.LIKELY}",
    }
    for ax, (rule, title) in zip(axes, titles.items(), strict=True):
        for j, (cells, curve) in enumerate(table[rule].unstack("cells").items()):
            tidy(ax).plot(curve, "o-", color=colour(j), markersize=3, label=f"{cells} cells")
        ax.set(xlabel="True proportion of cells with three domains", xticks=np.arange(5) / 20)
        ax.set_title(title, fontsize=10)
    axes[0].set_ylabel("Share called positive")
    axes[0].legend(frameon=False)
    _save(figure, path)


def _save(figure, path):
    figure.savefig(path, dpi=100)
    plt.close(figure)
