"""`zoo.core.outline`, as released. New code imports from `zoo.extend`."""

from zoo.report.outline import Chart, Listing, Outline
from zoo.report.reportable import Reportable

__all__ = ["Chart", "Listing", "Outline", "Reportable"]
