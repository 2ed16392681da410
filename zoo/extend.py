"""What a family written outside the package needs. docs/extending.md shows each in its place."""

from zoo.common.errors import DataError
from zoo.core.data import Data
from zoo.core.model import Model
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result
from zoo.diagnostics.assessment import Check, graded
from zoo.inference.priors import Prior
from zoo.inference.sampler import Density, Sampler
from zoo.numerics.compiling import kernel
from zoo.report.outline import Chart, Listing
from zoo.tables.table import Table, labelled

__all__ = [
    "Chart",
    "Check",
    "Data",
    "DataError",
    "Density",
    "Fit",
    "Listing",
    "Model",
    "Posterior",
    "Prior",
    "Result",
    "Sampler",
    "Table",
    "graded",
    "kernel",
    "labelled",
]
