"""Allocating the chromosomes of a cell (Kirby 1990, chapters 2, 4, 7, 8 and 9)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.common.errors import DataError, choose, locate, require_count, require_fraction
from zoo.common.types import Array
from zoo.core.model import Model
from zoo.families.discriminant.forms import class_scales
from zoo.families.discriminant.model import DIMS, Discriminant
from zoo.families.karyotype.allocation.scoring import CRITERIA, FirstStage
from zoo.families.karyotype.bands import BAND_MODELS
from zoo.families.karyotype.baselines import BASELINES
from zoo.families.karyotype.classes import CLASSES, DENVER
from zoo.families.karyotype.data import KaryotypeData, prepare
from zoo.families.karyotype.estimate import (
    VARIANCE_SHAPE,
    KaryotypeEstimate,
    estimate,
    variance_scale,
)
from zoo.families.karyotype.normalisation import METHODS, STRATA
from zoo.families.karyotype.results import KaryotypeFit, KaryotypePosterior
from zoo.inference.priors import Prior
from zoo.tables.table import Table

if TYPE_CHECKING:
    import pymc as pm

    from zoo.families.karyotype.sampler import KaryotypeSampler


@dataclass(frozen=True, kw_only=True, repr=False)
class Karyotype(Model[KaryotypeData, KaryotypeFit, KaryotypePosterior]):
    """Which chromosome is which in this cell, and has this person one too many or too few?

    A row is a chromosome. Rows whose target is empty are allocated.

    Options
    -------
    target, cell, person, sex : the columns that hold these.
    columns : the features; by default, every other numeric column. [] leaves the bands alone.
    size : the features that grow with the cell, such as length and area.
    normalise : a key of `METHODS`; by default "median" if there is a `size`, and otherwise "none".
    covariance, plug_in : as in `Discriminant`, whose groups are here the Denver groups.
    rule : "normal", or a key of `BASELINES`.
    neighbours : how many vote, under that rule.
    bands : the prefix of each band feature's columns, which are numbered by segment.
    band_model : a key of `BAND_MODELS`.
    band_floor : whether to use the thesis's rounded shares, instead of the Dirichlet prior.
    weight : the power of the features' density, beside the bands'; or one for each feature.
    constraint : whether a cell is allocated as a whole.
    loss, strays : the chance that a chromosome is missing from its picture, and the mean number
        that come in from other cells. With no strays, the constraint is strict.
    first_stage, criterion, threshold : rule classes out by so many features first.
    priors : as in `Discriminant`, and "cell_variance" and "band_strength".
    """

    family = "karyotype"
    title = "Karyotyping"
    reference = "Kirby 1990, chapters 2, 4 and 7 to 9"

    data_type = KaryotypeData
    estimate_type = KaryotypeEstimate
    fit_type = KaryotypeFit
    posterior_type = KaryotypePosterior

    target: str | None = None
    cell: str | None = None
    person: str | None = None
    sex: str | None = None
    columns: Sequence[str] | None = None
    size: Sequence[str] | None = None
    normalise: str | None = None
    covariance: str = "grouped"
    plug_in: bool = False
    rule: str = "normal"
    neighbours: int = 5
    bands: Sequence[str] | None = None
    band_model: str = "chain"
    band_floor: bool = False
    weight: float | Mapping[str, float] = field(default=1.0, hash=False)
    constraint: bool = True
    loss: float = 0.02
    strays: float = 0.05
    first_stage: int | None = None
    criterion: str = "ratio"
    threshold: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        only_bands = self.bands and isinstance(self.columns, list | tuple) and not self.columns
        self.set_labels("size", "bands", *(() if only_bands else ("columns",)))
        self.set_option("columns", () if only_bands else self.columns)
        self.set_option("normalise", self.normalise or ("median" if self.size else "none"))
        self.set_option("covariance", self._discriminant.covariance)
        method = choose("normalisation", str(self.normalise), METHODS)
        choose("rule", self.rule, {"normal": None, **BASELINES})
        choose("band model", self.band_model, BAND_MODELS)
        choose("criterion", self.criterion, CRITERIA)
        require_count("neighbours", self.neighbours)
        for name in ("loss", "threshold", *["strays"] * (self.strays != 0)):
            require_fraction(name, getattr(self, name))
        if self.first_stage is not None:
            require_count("first_stage", self.first_stage)
        each = isinstance(self.weight, Mapping)
        self.set_option(
            "weight", dict(self.weight) if isinstance(self.weight, Mapping) else self.weight
        )
        powers = self.weight.values() if isinstance(self.weight, Mapping) else [self.weight]
        normal = self.rule == "normal"
        for wrong, message in [
            (
                not all(isinstance(w, Real) and 0 < w < 1e6 for w in powers),
                "A weight must be positive.",
            ),
            (
                each and not (normal and self.covariance == "diagonal"),
                "A weight for each feature needs the normal rule with a diagonal covariance.",
            ),
            (
                method.needs_size and not self.size,
                f"To normalise by {self.normalise}, name the size features.",
            ),
            (
                not self.cell and (self.normalise != "none" or self.person or self.sex),
                "Name the column of cells, to normalise them or to use person and sex.",
            ),
            (
                not normal and not method.plain,
                f"Only the normal rule can normalise by {self.normalise}.",
            ),
            (not normal and self.first_stage, "Only the normal rule has two stages."),
        ]:
            if wrong:
                raise DataError(message)

    def declare(self, data: KaryotypeData) -> pm.Model:
        import pymc as pm
        import pytensor.tensor as pt

        from zoo.families.discriminant.distribution import class_normal

        fit, priors = self.fit_type(self, data, self.estimate(data), 0), self.priors_for(data)
        with pm.Model(coords=fit._coords) as model:
            if data.columns:
                normal, cell, effects = fit._normal, data.training.cell[data.known], []
                values = {n: priors[n].declare(n, dims=DIMS[n]) for n in priors if n in DIMS}
                whiteners = normal._form.whiteners(values, pt)[normal._design.pool]
                whiteners /= pt.sqrt(class_scales(normal._design, values, pt))[:, None, None]
                if self.normalise == "random":
                    variance = priors["cell_variance"].declare("cell_variance", dims="feature")
                    sd = pt.sqrt(variance)[:, None]
                    effects = [pm.ZeroSumNormal("cell_effects", sd, dims=("feature", "cell")).T]
                pm.CustomDist(
                    "chromosomes",
                    *(values["means"], whiteners, *effects),
                    **class_normal(
                        normal.data.membership, normal.data.logged, cell if effects else None
                    ),
                    observed=fit._modelled,
                    dims=("case", "feature"),
                )
            if data.band_columns:
                strength = priors["band_strength"].declare("band_strength")
                for j, chain in enumerate(fit._bands.chains, start=1):
                    totals, a = chain.seen.sum(axis=1), strength * chain.base
                    pm.DirichletMultinomial(f"bands_{j}", totals, a, observed=chain.seen)
        return model

    def default_priors(self, data: KaryotypeData) -> dict[str, Prior]:
        fit = self.fit_type(self, data, self.estimate(data), 0)
        priors = fit._normal.model.default_priors(fit._normal.data) if data.columns else {}
        if self.normalise == "random":
            scale = variance_scale(data, fit.estimate.normaliser)
            priors["cell_variance"] = Prior("InverseGamma", alpha=VARIANCE_SHAPE, beta=scale)
        if data.band_columns:
            priors["band_strength"] = Prior("LogNormal", mu=1, sigma=2)
        return priors

    def prepare(self, table: Table) -> KaryotypeData:
        data = prepare(table, self)
        uses_features = self.normalise != "none" or self.rule != "normal" or self.first_stage
        if uses_features and not data.columns:
            raise DataError("Bands alone are not normalised, and have one rule and one stage.")
        self._weights(data.columns)
        return data

    def estimate(self, data: KaryotypeData, rng: Any = None) -> KaryotypeEstimate:
        return estimate(self, data)

    def sampler(self, fit: KaryotypeFit) -> KaryotypeSampler:
        from zoo.families.karyotype.sampler import KaryotypeSampler

        if self.rule != "normal" or self.band_floor or self.plug_in:
            raise DataError(
                "The baseline rules, plug_in and band_floor have no posterior. Use `fit`."
            )
        return KaryotypeSampler(fit)

    @property
    def _roles(self) -> list[str]:
        return [name for name in (self.target, self.cell, self.person, self.sex) if name]

    @property
    def _groups(self) -> dict[str, str]:
        """The discriminant's classes, and the group of each."""
        strata = [f" ({name})" for name in STRATA] if self.normalise == "contraction" else [""]
        return {c + s: g + s for s in strata for c, g in zip(CLASSES, DENVER, strict=True)}

    @property
    def _discriminant(self) -> Discriminant:
        return Discriminant(covariance=self.covariance, groups=self._groups, plug_in=self.plug_in)

    @property
    def _stage(self) -> FirstStage | None:
        if self.first_stage is None:
            return None
        return FirstStage(self.first_stage, self.criterion, self.threshold)

    def _weights(self, columns: list[str]) -> Array:
        if not isinstance(self.weight, Mapping):
            return np.full(len(columns), self.weight)
        weights = np.ones(len(columns))
        for name, weight in self.weight.items():
            weights[locate("feature", name, columns)] = weight
        return weights
