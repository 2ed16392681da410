"""Plots of a screening rule."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from zoo.common.chunks import thin_indices
from zoo.families.screening import decisions
from zoo.families.screening.results import ScreeningResult
from zoo.report.outline import Chart
from zoo.report.plotting import ACCENT, INK, MUTED, WARM, colour

BINS = 8
BANDS = [(0.2, 0.6), (0.1, 0.8), (0.05, 0.9), (0.01, 0.99)]


def trade_off(result: ScreeningResult, ax: Axes, data: Any = None) -> None:
    """Plot the two errors, with a curve over the cutoff for each pair of first-stage thresholds."""
    specimens, own = result.validation_set(data), result.fast_fit.model.thresholds
    alone = [decisions.Thresholds(p, p, p) for p in np.linspace(0, 1, 101)]
    rates = decisions.trade_off(specimens, alone).columns
    style: dict[str, Any] = {"color": MUTED, "linestyle": "--", "label": "first stage alone: 0%"}
    ax.plot(rates["false_positive"], rates["false_negative"], **style)
    for k, band in enumerate(sorted({*BANDS, (own.lower, own.upper)}, reverse=True)):
        rates = decisions.trade_off(specimens, decisions.grid(*band, decisions.CUTOFFS)).columns
        label = f"{band[0]:g} to {band[1]:g}: {rates['referred'][0]:.0%}"
        ax.plot(rates["false_positive"], rates["false_negative"], ".-", c=colour(k), label=label)
    missed, alarms, _ = own.rates(specimens).values()
    ax.plot(alarms, missed, "o", color=INK, fillstyle="none", markersize=10, label="this rule")
    ax.legend(title="thresholds: referred", frameon=False, fontsize=8, title_fontsize=8)
    _in_percent(ax, "false positives", "false negatives")


def work(result: ScreeningResult, ax: Axes, data: Any = None) -> None:
    """Plot the two errors against the share referred, as the thresholds part from the cutoff."""
    cutoff = result.fast_fit.model.cutoff
    rules = [
        decisions.Thresholds(cutoff * w, 1 - (1 - cutoff) * w, cutoff)
        for w in np.linspace(0, 0.999, 60)
    ]
    rates = decisions.trade_off(result.validation_set(data), rules).columns
    ax.plot(rates["referred"], rates["false_negative"], color=WARM, label="false negatives")
    ax.plot(rates["referred"], rates["false_positive"], color=ACCENT, label="false positives")
    ax.legend(frameon=False, fontsize=8)
    ax.set_ylim(bottom=0)
    _in_percent(ax, "specimens referred to the operator", "error rate")


def calibration(result: ScreeningResult, ax: Axes, data: Any = None) -> None:
    """Plot specimens' mean consensus against their mean probability, in groups of equal size."""
    specimens = result.validation_set(data)
    ax.plot([0, 1], [0, 1], color=MUTED, linewidth=1, linestyle="--")
    stages = result.fast_fit.data.stages
    for stage, p, ink in zip(
        stages, [specimens.first, specimens.second], [ACCENT, WARM], strict=False
    ):
        bins = np.array_split(p.argsort(), min(BINS, len(p)))
        means = [(p[rows].mean(), specimens.consensus[rows].mean()) for rows in bins]
        ax.plot(*np.transpose(means), "o-", color=ink, markersize=4, label=f"{stage} stage")
    ax.legend(frameon=False, fontsize=8)
    ax.set(xlabel="predicted probability", ylabel="mean consensus")


KINDS = {"trade_off": trade_off, "work": work, "calibration": calibration}


def charts(result: ScreeningResult) -> list[Chart]:
    """Chart the errors against each other and against the operator's work, for the report."""
    return [
        Chart(
            "What the operator's work buys",
            "Left: each pair of thresholds refers a share of the specimens, and a second stage's "
            "cutoff then trades one error for the other. Right: the errors as the thresholds move "
            "apart from this rule's cutoff. Both are cross-validated.",
            [partial(trade_off, result), partial(work, result)],
        )
    ]


def predictive_check(result: ScreeningResult) -> Chart:
    """Compare the logits' quantiles with simulated ones, and check the calibration."""
    data, rng = result.fast_fit.data, np.random.default_rng(result.fast_fit.seed)
    shown, shares = thin_indices(data.n_used, 2000), np.linspace(0.01, 0.99, 50)
    drawn = [result.draw_logits(data.training.features[shown], rng)[-1] for _ in range(200)]
    low, high = np.quantile(np.quantile(drawn, shares, axis=1), [0.025, 0.975], axis=1)

    def logits(ax: Axes) -> None:
        ax.fill_between(shares, low, high, color=ACCENT, alpha=0.3, linewidth=0)
        ax.plot(shares, np.quantile(data.logits[shown], shares), ".", color=INK)
        ax.set(xlabel="quantile", ylabel="consensus logit")

    return Chart(
        "Can the probabilities be taken at face value?",
        "Left: the band holds 95% of samples simulated from the last stage. A few raters give only "
        "a few distinct logits, which stray from it in steps. Right: cross-validated probabilities "
        "should lie on the diagonal. If they do not, choose thresholds by their error rates.",
        [logits, partial(calibration, result)],
    )


def _in_percent(ax: Axes, across: str, up: str) -> None:
    ax.set(xlabel=across, ylabel=up)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
