"""Bayesian models for biomedical classification, each with a fast fit and a full posterior.

Families load on first use, so that a script pays only for the one that it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from zoo import datasets, families
from zoo.core.batch import Batch
from zoo.core.comparison import Comparison, compare
from zoo.core.errors import ConvergenceWarning, DataError
from zoo.core.fitting import BatchFits
from zoo.core.model import Model
from zoo.core.outline import Reportable
from zoo.core.posterior import Posterior
from zoo.core.priors import Prior
from zoo.core.results import Fit
from zoo.core.study import Study
from zoo.core.types import FilePath
from zoo.core.version import __version__
from zoo.io.frames import read
from zoo.io.tables import read_table
from zoo.report import for_notebook, write_report

if TYPE_CHECKING:
    from zoo.families.discriminant import Discriminant, exponential_log_odds
    from zoo.families.expression import Expression
    from zoo.families.fish import Fish
    from zoo.families.graphical import ConditionalGaussian
    from zoo.families.karyotype import Karyotype, simulated_cells
    from zoo.families.logistic import Logistic
    from zoo.families.mixture import TMixture
    from zoo.families.mixture.gating import Gating
    from zoo.families.raters import DawidSkene
    from zoo.families.raters.screening import Screening, simulated_smears
    from zoo.families.sequential import Sequential

__all__ = [
    "Batch",
    "Comparison",
    "ConditionalGaussian",
    "ConvergenceWarning",
    "DataError",
    "DawidSkene",
    "Discriminant",
    "Expression",
    "Fish",
    "Fit",
    "Gating",
    "Karyotype",
    "Logistic",
    "Model",
    "Posterior",
    "Prior",
    "Screening",
    "Sequential",
    "Study",
    "TMixture",
    "__version__",
    "compare",
    "datasets",
    "exponential_log_odds",
    "load",
    "read",
    "simulated_cells",
    "simulated_smears",
]

_HOMES = {
    "Discriminant": "discriminant",
    "exponential_log_odds": "discriminant",
    "Expression": "expression",
    "Fish": "fish",
    "ConditionalGaussian": "graphical",
    "Logistic": "logistic",
    "TMixture": "mixture",
    "Gating": "mixture.gating",
    "Karyotype": "karyotype",
    "simulated_cells": "karyotype",
    "DawidSkene": "raters",
    "Screening": "raters.screening",
    "simulated_smears": "raters.screening",
    "Sequential": "sequential",
}

Reportable._write_report = write_report
Reportable._for_notebook = for_notebook
BatchFits._read = read_table


def load(path: FilePath) -> Any:
    """Open a `Fit` or a `Posterior` that was saved by its `save` method."""
    from zoo.core import storage

    families.load_all()
    return storage.load(path)


if not TYPE_CHECKING:  # or a type checker would take any misspelt name to exist

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'zoo' has no attribute {name!r}")
        return getattr(import_module(f"zoo.families.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
