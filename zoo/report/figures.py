"""A panel as an image that lives inside the page."""

import warnings
from base64 import b64encode
from collections.abc import Callable
from io import BytesIO

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zoo.report.plotting import tidy

DPI = 130
SIZES = {"single": (7.2, 4.2), "several": (4.3, 3.2)}


def image(panel: Callable[[Axes], object], size: str) -> str:
    """Draw a panel as a data URI. It never meets pyplot, so it needs no display."""
    with matplotlib.style.context("default"), warnings.catch_warnings():
        # Labels in scripts that the font lacks are still right in the page's tables.
        # A busy machine draws a warning that a legend took long to place.
        warnings.filterwarnings(
            "ignore", "Glyph|Matplotlib currently does not support|constrained|Creating legend"
        )
        figure = Figure(figsize=SIZES[size], dpi=DPI, layout="constrained")
        panel(tidy(figure.subplots()))
        figure.savefig(png := BytesIO(), format="png", metadata={"Software": None})
    return "data:image/png;base64," + b64encode(png.getvalue()).decode()
