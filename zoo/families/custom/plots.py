"""Plots for any PyMC model's posterior."""

from matplotlib.axes import Axes

from zoo.families.custom.results import CustomPosterior
from zoo.report.outline import Chart
from zoo.report.plotting import ACCENT, name_rows
from zoo.report.predictive import posterior_check

MOST_ROWS = 24


def forest(result: CustomPosterior, ax: Axes) -> None:
    """Draw the first parameters' means and 95% intervals."""
    table = result.build_table().take(slice(MOST_ROWS))
    rows, columns = range(len(table)), table.columns
    ax.hlines(rows, columns["lower"], columns["upper"], color=ACCENT, linewidth=2)
    ax.plot(columns["mean"], rows, "o", color=ACCENT, markersize=4)
    name_rows(ax, table.index)
    ax.set_xlabel("posterior mean and central 95%")


KINDS = {"forest": forest}


def charts(result: CustomPosterior) -> list[Chart]:
    """Choose the report's figures."""
    return [Chart("The first parameters", "", [lambda ax: forest(result, ax)])]


def predictive_check(result: CustomPosterior) -> Chart:
    """Set each observed variable among its replicates."""
    return posterior_check(result.predictive_columns("posterior_predictive"))
