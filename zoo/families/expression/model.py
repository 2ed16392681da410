"""Differential expression by hierarchical mixtures (Lo 2009, chapter 2 and 6.2.1)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any, override

import numpy as np

from zoo.common.errors import DataError, choose, require_fraction
from zoo.common.threads import serial_blas
from zoo.core.model import Model
from zoo.families.expression.data import SCALES, Genes, read_genes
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

# Under a wider prior, these simulate intensities that no instrument could read.
TAIL_PARAMETERS = "alpha", "prior_shape", "k", "sd_below", "sd_above"


@dataclass(frozen=True, kw_only=True, repr=False)
class Expression(Model[Genes, ExpressionFit, ExpressionPosterior]):
    """Differential expression by empirical Bayes hierarchical mixtures.

    Finds the genes that change between conditions, at a chosen false discovery rate. The data
    have a row for each gene and a column for each sample (an AnnData has them the other way), and
    hold normalised intensities, not counts of reads. A gene with missing values is fitted on
    those present.

    Parameters
    ----------
    groups : sequence or mapping
        Each sample's condition, in the order of the columns or by the sample's name. Needed.
    columns : sequence of str, optional
        The samples. By default, those that `groups` names, or every numeric column.
    scale : {"raw", "log2", "ln"}, optional
        The scale of the values. By default it is guessed, and a guessed log is a caution.
    model : {"trend", "gg", "lnn", "egg", "elnn", "logt"}, default "trend"
        The model of a gene. "trend" has normal logs, and a prior variance that follows intensity.
        "gg" (gamma-gamma) and "lnn" (lognormal-normal) give all genes one coefficient of
        variation, and are the only choices without replicates. "egg" and "elnn" extend them with
        a variance for each gene. "logt" is "elnn" with t errors, which allow outliers.
    patterns : sequence of str, optional
        Which conditions may be equal, as "a=b|c". No change is always included. By default, every
        pattern or, beyond six conditions, all equal and all different.
    contrast : pair of str, optional
        The fold change is of the first of these conditions over the second. By default it is of
        the second condition named over the first. Calls are of any change.
    fdr : float, default 0.1
        The false discovery rate of the calls.
    level : float, default 0.95
        The probability of the intervals.
    share_prior : bool, default True
        Whether the share of changed genes has a Beta(2, 2) prior, or a flat one.
    penalised : bool, default False
        Fit "egg" by Lo's penalised shapes, instead of integrating the shapes out.
    df : float, default 4
        The degrees of freedom of "logt", from 2 to 1000.
    priors : mapping of str to Prior, optional
        Replacements for the posterior's priors: of "p_change", of its "split" among patterns, or
        of any of the model's own parameters, as `parameters` names them.

    Notes
    -----
    `fit` and `sample` give results with the same methods. `table()` has a row for each gene, with
    `p_change`, the shrunk `log2_fold_change`, its interval `lower` to `upper`, `fdr` and `called`;
    with several patterns of change, it adds a probability for each. `predict(data)` gives that
    for new genes. `plot(kind)` draws "volcano", "ma", "variance", "marginal" or "prior". There
    are also `summary()`, `report(path)`, `simulate()` and `save(path)`.

    References
    ----------
    Lo, C. H. (2009). Statistical Methods for High Throughput Genomics. PhD thesis, University of
    British Columbia. Chapter 2, section 6.2.1 and appendix A.

    Kendziorski, C., Newton, M., Lan, H. and Gould, M. N. (2003). On parametric empirical Bayes
    methods for comparing multiple groups using replicated gene expression profiles. Statistics in
    Medicine, 22, 3899-3914.

    Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing differential
    expression in microarray experiments. Statistical Applications in Genetics and Molecular
    Biology, 3, Article 3.

    Examples
    --------
    >>> import zoo
    >>> genes = zoo.datasets.load("leukaemia")
    >>> fit = zoo.Expression(groups=["B"] * 4 + ["T"] * 4, scale="log2").fit(genes, seed=1)
    >>> int(fit.table()["called"].sum())
    329
    >>> fit.table().nsmallest(3, "fdr")[["log2_fold_change", "lower", "upper"]].round(1)
               log2_fold_change  lower  upper
    probe
    41166_at               -3.4   -4.1   -2.7
    38833_at               -3.5   -4.2   -2.7
    2031_s_at              -2.7   -3.3   -2.1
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

    @override
    def declare(self, data: Genes) -> pm.Model:
        from zoo.families.expression.declaration import declare

        return declare(data, self._hierarchy(data), self.priors_for(data))

    @override
    def default_priors(self, data: Genes) -> dict[str, Prior]:
        hierarchy, spread = self._hierarchy(data), Spread.of(data.logs, data.design)
        priors = {
            name: Prior("Normal", mu=value, sigma=3 * max(np.sqrt(spread.between), 1))
            if name in hierarchy.real
            else Prior(
                "LogNormal", mu=np.log(value), sigma=0.75 if name in TAIL_PARAMETERS else 1.5
            )
            for name, value in hierarchy.start(spread).items()
        }
        priors["p_change"] = Prior("Beta", alpha=1 + self.share_prior, beta=1 + self.share_prior)
        if len(data.patterns) > 2:
            priors["split"] = Prior("Dirichlet", a=np.ones(len(data.patterns) - 1))
        return priors

    @override
    def prepare(self, table: Table) -> Genes:
        data = read_genes(table, self.groups, self.columns, self.scale, self.patterns)
        data.design.contrast(self.contrast)
        if HIERARCHIES[self.model].gene_variances and len(data.samples) == len(data.conditions):
            raise DataError(
                f"With one sample in each condition, the model {self.model!r} cannot tell a change "
                "from a noisy gene. Use 'gg' or 'lnn', which give all genes the same variation."
            )
        return data

    @override
    def estimate(self, data: Genes, rng: np.random.Generator) -> Estimate:
        kind = PenalisedGamma if self.penalised else HIERARCHIES[self.model]
        with serial_blas():
            likelihood = Likelihood(kind.for_data(data.logs, data.design, self.df), data.logs)
            return estimate(likelihood, data.logs, np.full(2, 1.0 + self.share_prior))

    @override
    def sampler(self, fit: ExpressionFit) -> ExpressionSampler:
        from zoo.families.expression.sampler import ExpressionSampler

        return ExpressionSampler(fit.integrated)

    def _hierarchy(self, data: Genes) -> Hierarchy:
        return HIERARCHIES[self.model].for_data(data.logs, data.design, self.df)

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
