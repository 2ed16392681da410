"""Differential expression by hierarchical mixtures (Lo 2009, chapter 2 and 6.2.1)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.common.errors import DataError, choose, locate, require_fraction
from zoo.common.threads import serial_blas
from zoo.core.model import Model
from zoo.families.expression.data import SCALES, Genes, read_genes
from zoo.families.expression.design import Design
from zoo.families.expression.estimate import Estimate, estimate
from zoo.families.expression.hierarchies import HIERARCHIES
from zoo.families.expression.hierarchies.base import Hierarchy, Spread
from zoo.families.expression.hierarchies.penalised import PenalisedGamma
from zoo.families.expression.likelihood import Likelihood
from zoo.families.expression.results import ExpressionFit, ExpressionPosterior
from zoo.inference.priors import Prior
from zoo.tables.table import Table

if TYPE_CHECKING:
    import pymc as pm

    from zoo.families.expression.sampler import ExpressionSampler


@dataclass(frozen=True, kw_only=True, repr=False)
class Expression(Model[Genes, ExpressionFit, ExpressionPosterior]):
    """Which genes change between conditions, at a false discovery rate that holds?

    The data have a row for each gene and a column for each sample.

    Options
    -------
    groups : each sample's condition, in the order of the columns or by the sample's name.
    columns : the samples; by default, those that `groups` names, or every numeric column.
    scale : "raw", "log2" or "ln"; by default it is guessed, and the guess is reported.
    model : a key of `HIERARCHIES`.
    patterns : which conditions may be equal, as "a=b|c"; by default, every way.
    contrast : the fold change is of the first of these conditions over the second. By default it
        is of the second condition named over the first.
    fdr : the false discovery rate of the calls.
    level : of the intervals.
    share_prior : whether the share of changed genes has a Beta(2, 2) prior, or a flat one.
    penalised : fit "egg" by the thesis's algorithm, instead of integrating the shapes out.
    df : the degrees of freedom of "logt".
    priors : replacements, by the name of the parameter.
    """

    family = "expression"
    title = "Differential expression"
    reference = "Lo 2009, chapter 2 and section 6.2.1"

    data_type = Genes
    estimate_type = Estimate
    fit_type = ExpressionFit
    posterior_type = ExpressionPosterior

    groups: Sequence[Any] | Mapping[Any, Any] | None = field(default=None, hash=False)
    columns: Sequence[str] | None = None
    scale: str | None = None
    model: str = "trend"
    patterns: Sequence[Any] | None = None
    contrast: Sequence[Any] | None = None
    fdr: float = 0.1
    level: float = 0.95
    share_prior: bool = True
    penalised: bool = False
    df: float = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set_groups()
        if self.patterns is not None and not isinstance(self.patterns, str):
            self.set_option(
                "patterns",
                [p if isinstance(p, str) else ",".join(map(str, p)) for p in self.patterns],
            )
        self.set_labels("columns", "patterns", "contrast")
        choose("model", self.model, HIERARCHIES)
        if self.scale is not None:
            choose("scale", self.scale, SCALES)
        require_fraction("fdr", self.fdr)
        require_fraction("level", self.level)
        if self.contrast is not None and not len(self.contrast) == len(set(self.contrast)) == 2:
            raise DataError("contrast must name two different conditions, the numerator first.")
        if self.penalised and self.model != "egg":
            raise DataError("penalised is an algorithm for the model 'egg' alone.")
        if not (isinstance(self.df, Real) and 2 <= self.df <= 1000):
            raise DataError(f"df must be a number from 2 to 1000, not {self.df!r}.")

    def declare(self, data: Genes) -> pm.Model:
        import pymc as pm
        import pytensor.tensor as pt

        from zoo.families.expression.distribution import gene_mixture

        hierarchy = self._hierarchy(data)
        with pm.Model(coords=self._coords(data, hierarchy)) as model:
            values = {
                name: prior.declare(name, dims=self._dims(name))
                for name, prior in self.priors_for(data).items()
            }
            changed, split = values.pop("p_change"), values.pop("split", pt.ones(1))
            values["shares"] = pt.concatenate([[1 - changed], changed * split])
            values["condition"] = pt.as_tensor(data.condition)
            pm.CustomDist(
                "genes",
                *values.values(),
                **gene_mixture(hierarchy, data, values),
                dims=("gene", "array"),
            )
        return model

    def default_priors(self, data: Genes) -> dict[str, Prior]:
        hierarchy, spread = self._hierarchy(data), Spread.of(data.logs, data.design)
        priors = {
            name: Prior("Normal", mu=value, sigma=3 * max(np.sqrt(spread.between), 1))
            if name in hierarchy.real
            else Prior("LogNormal", mu=np.log(value), sigma=1.5)
            for name, value in hierarchy.start(spread).items()
        }
        priors["p_change"] = Prior("Beta", alpha=1 + self.share_prior, beta=1 + self.share_prior)
        if len(data.patterns) > 2:
            priors["split"] = Prior("Dirichlet", a=np.ones(len(data.patterns) - 1))
        return priors

    def prepare(self, table: Table) -> Genes:
        data = read_genes(table, self.groups, self.columns, self.scale, self.patterns)
        self._contrast(data.design)
        if HIERARCHIES[self.model].gene_variances and len(data.samples) == len(data.conditions):
            raise DataError(
                f"With one sample in each condition, the model {self.model!r} cannot tell a change "
                "from a noisy gene. Use 'gg' or 'lnn', which give all genes the same variation."
            )
        if len(data.samples) == len(data.conditions):
            data.notes.append(
                "With no replicates, the calls rest wholly on all genes varying alike."
            )
        return data

    def estimate(self, data: Genes, rng: np.random.Generator) -> Estimate:
        kind = PenalisedGamma if self.penalised else HIERARCHIES[self.model]
        with serial_blas():
            likelihood = Likelihood(kind.for_data(data.logs, data.design, self.df), data.logs)
            return estimate(likelihood, data.logs, np.full(2, 1.0 + self.share_prior))

    def sampler(self, fit: ExpressionFit) -> ExpressionSampler:
        from zoo.families.expression.sampler import ExpressionSampler

        return ExpressionSampler(fit._integrated)

    def _hierarchy(self, data: Genes) -> Hierarchy:
        return HIERARCHIES[self.model].for_data(data.logs, data.design, self.df)

    def _contrast(self, design: Design) -> list[int]:
        return [
            locate("condition", name, design.conditions, "the groups")
            for name in self.contrast or design.conditions[1::-1]
        ]

    def _coords(self, data: Genes, hierarchy: Hierarchy) -> dict[str, Any]:
        names = data.design.names
        coords = {
            "gene": data.units.tolist(),
            "array": data.samples,  # ArviZ reserves the name "sample"
            "pattern": names,
            "change": names[1:],
        }
        return coords | (
            {"knot": np.arange(1, len(hierarchy.grid))} if self.model == "trend" else {}
        )

    def _dims(self, name: str) -> tuple[str, ...]:
        knots = {"variance": ("knot",)} if self.model == "trend" else {}
        return (knots | {"split": ("change",), "shares": ("pattern",)}).get(name, ())

    def _set_groups(self) -> None:
        groups: Any = self.groups
        if hasattr(groups, "columns"):
            raise DataError(
                "Give groups as one column of the sheet, indexed by the samples' names."
            )
        if hasattr(groups, "iloc") and groups.index.dtype.kind in "iu":
            groups = groups.tolist()
        if hasattr(groups, "items"):
            self.set_option("groups", {str(sample): str(group) for sample, group in groups.items()})
        else:
            self.set_option("groups", groups.split(",") if isinstance(groups, str) else groups)
            self.set_labels("groups")
