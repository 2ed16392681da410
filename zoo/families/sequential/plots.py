"""Plots of a sequential plan."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from zoo.families.discriminant import plots as discriminant_plots
from zoo.families.sequential.characteristics import Characteristics
from zoo.report.outline import Chart
from zoo.report.plotting import ACCENT, INK, MUTED, colour, literal, name_rows

if TYPE_CHECKING:
    from zoo.families.sequential.results import SequentialResult

MOST_NAMED = 25


def thresholds(plan: Characteristics, ax: Axes) -> None:
    """Draw, for each stage, the log odds at which a case is allocated or goes on."""
    bounds, (first, second) = plan.schedule.bounds, plan.problem.classes
    finite = bounds[np.isfinite(bounds)]
    margin = max(np.ptp(finite) / 4, 0.5)
    left, right = finite.min() - margin, finite.max() + margin
    (lower, upper), rows = bounds.clip(left, right).T, np.arange(len(bounds))
    ax.barh(rows, lower - left, 0.6, left, color=colour(1), label=f"to {literal(second, 16)}")
    ax.barh(rows, upper - lower, 0.6, lower, color=MUTED, alpha=0.35, label="go on")
    ax.barh(rows, right - upper, 0.6, upper, color=colour(0), label=f"to {literal(first, 16)}")
    ax.set(xlim=(left, right), xlabel=f"log odds of {literal(first)}")
    _label(plan, ax)


def stopping(plan: Characteristics, ax: Axes) -> None:
    """Draw the share of each class that stops at each stage."""
    stopped = plan.schedule.allocated.sum(axis=-1)
    for c, name in enumerate(plan.problem.classes):
        rows = np.arange(len(stopped)) + 0.3 * (c - 0.5)
        ax.barh(rows, stopped[:, c], 0.3, color=colour(c), label=f"of {literal(name, 16)}")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_xlabel("cases that stop")
    _label(plan, ax)


def cost(plan: Characteristics, ax: Axes) -> None:
    """Plot posterior draws of the plan's true cost and extra error, and its nominal ones."""
    drawn, nominal = plan.drawn, plan.nominal
    ax.plot(drawn["measurement cost"], drawn["extra error"], ".", color=ACCENT, alpha=0.4)
    ax.plot(nominal["measurement cost"], nominal["extra error"], "X", color=INK, markersize=9)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="mean cost of measuring a case", ylabel="extra error")


def _of_a_result(
    draw: Callable[[Characteristics, Axes], None], result: SequentialResult, ax: Axes
) -> None:
    draw(result.plan.characteristics, ax)


OF_A_PLAN = {"thresholds": thresholds, "stopping": stopping, "cost": cost}
KINDS = {name: partial(_of_a_result, draw) for name, draw in OF_A_PLAN.items()}


def plan_charts(plan: Characteristics) -> list[Chart]:
    """Choose the charts of a plan's report."""
    stages = Chart(
        "When to stop",
        "Stages run from the top down. Left: what to do with a case, by its log odds so far. "
        "Right: where each class stops.",
        [partial(thresholds, plan), partial(stopping, plan)],
    )
    posterior = Chart(
        "What the plan may truly cost",
        "Each point follows this plan in classes drawn from the posterior. The cross is the "
        "plan's own figure.",
        [partial(cost, plan)],
    )
    return [stages, posterior] if plan.has_posterior else [stages]


def charts(result: SequentialResult) -> list[Chart]:
    """Choose the charts of a result's report, which are its plan's."""
    return plan_charts(result.plan.characteristics)


def predictive_check(result: SequentialResult) -> Chart:
    """Check the normal classes, as the discriminant does."""
    return discriminant_plots.predictive_check(result.discriminant)


def _label(plan: Characteristics, ax: Axes) -> None:
    names = [", ".join(block) for block in plan.blocks]
    every = -(-len(names) // MOST_NAMED)
    name_rows(ax, [name if k % every == 0 else "" for k, name in enumerate(names)])
    ax.legend(frameon=False, fontsize=9, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
