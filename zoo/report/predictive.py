"""Predictive checks that suit any model: the data's distribution among those of replicates."""

from collections.abc import Iterable
from functools import partial
from itertools import islice

import numpy as np
from matplotlib.axes import Axes

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.report.outline import Chart
from zoo.report.plotting import INK, MUTED, literal

MOST_PANELS, MOST_REPLICATES, MOST_POINTS = 4, 30, 300
WIDEST = 10  # the view reaches at most so many of the data's ranges beyond them

type Columns = Iterable[tuple[str, Array, Array]]  # name, values (unit,), replicates (draw, unit)


def prior_check(columns: Columns) -> Chart:
    """Chart data simulated from the priors alone."""
    caption = (
        "Each grey line is a data set simulated from the priors alone. They should spread well "
        "beyond the data (black), on the same scale."
    )
    return Chart("What the priors expect", caption, _panels(columns))


def posterior_check(columns: Columns) -> Chart:
    """Chart data simulated from the posterior."""
    caption = "The data (black) should lie among the data sets simulated from the posterior (grey)."
    return Chart("The data beside replicates", caption, _panels(columns))


def among_replicates(observed: Array, replicates: Iterable[Array], label: str, ax: Axes) -> None:
    """Draw the empirical distribution function of the data over those of replicates."""
    curves = [np.sort(one[np.isfinite(one)]) for one in (*replicates, observed)]
    low, high = curves[-1][[0, -1]].astype(float)
    reach = WIDEST * (high - low or 1)
    for curve in filter(len, curves):
        shown = thin_indices(len(curve), MOST_POINTS)
        shade, width = (INK, 1.6) if curve is curves[-1] else (MUTED, 0.7)
        x = curve[np.r_[0, shown]].clip(low - 2 * reach, high + 2 * reach)
        ax.step(x, np.r_[0, shown + 1] / len(curve), where="post", color=shade, lw=width)
    left, right = ax.get_xlim()
    ax.set_xlim(max(left, low - reach), min(right, high + reach))
    ax.set(xlabel=literal(label), ylabel="share at or below")


def _panels(columns: Columns) -> list[partial[None]]:
    seen = (column for column in columns if np.isfinite(column[1]).any())
    return [
        partial(among_replicates, values, drawn[thin_indices(len(drawn), MOST_REPLICATES)], name)
        for name, values, drawn in islice(seen, MOST_PANELS)
    ]
