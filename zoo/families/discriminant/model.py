"""Normal discriminant analysis (Kirby 1990, chapters 5 and 6; Hirst 1988)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.classification.cases import Cases, read_cases
from zoo.classification.model import FeatureClassifier
from zoo.common.errors import (
    DataError,
    choose,
    locate,
    require_count,
    require_count_or_auto,
    require_fraction,
)
from zoo.common.words import listing
from zoo.families.discriminant.estimate import Moments, learn
from zoo.families.discriminant.intervals.methods import INTERVALS
from zoo.families.discriminant.normal.parameterisations import (
    DIMS,
    WIDE,
    Parameterisation,
    class_scales,
    coords_of,
    parameterisation_of,
)
from zoo.families.discriminant.normal.rule import NormalRule
from zoo.families.discriminant.normal.structures import STRUCTURES, Specification
from zoo.families.discriminant.results import DiscriminantFit, DiscriminantPosterior
from zoo.families.discriminant.selection import select_features
from zoo.inference.priors import Prior
from zoo.tables.table import Table

if TYPE_CHECKING:
    import pymc as pm

    from zoo.families.discriminant.sampler import DiscriminantSampler


@dataclass(frozen=True, kw_only=True, repr=False)
class Discriminant(FeatureClassifier[Cases, DiscriminantFit, DiscriminantPosterior]):
    """Which class is this case of, how sure is that, and how often is the rule wrong?

    Rows whose target is empty are allocated.

    Options
    -------
    target : the column that holds the class.
    columns : the features; by default, every other numeric column.
    log : whether to model the features' natural logs, or the features to log.
    select : keep so many features, chosen forwards by Wilks' lambda; "auto" stops by a test.
    together : a column whose cases are left out together in error rates, such as their cell.
    covariance : how the classes' matrices are related: a key of `STRUCTURES`.
    groups : each class's group, for the structures that use groups.
    plug_in : whether to treat the estimates as true, instead of averaging over the posterior.
    order, block : ante-dependence on the last `order` blocks of `block` features.
    significance : of the tests that select concentrations, or features.
    class_priors : "proportional", "equal", or a weight for each class.
    costs : for a true class, the cost of missing it, or of each wrong class; 1 by default.
    doubt : the cost of not deciding. With unit costs, 0.3 doubts any probability below 0.7.
    pair : the classes whose log odds are given, the event first. By default they are the first
        and the second or, among more, each case's two likeliest.
    interval : a key of `INTERVALS`, or "posterior" for exact draws.
    level : of the intervals.
    priors : replacements for "means", "log_sd", "mixing" or "log_scale".
    """

    family = "discriminant"
    title = "Discriminant analysis"
    reference = "Kirby 1990, chapters 5 and 6; Hirst 1988"

    data_type = Cases
    estimate_type = NormalRule
    fit_type = DiscriminantFit
    posterior_type = DiscriminantPosterior

    select: int | str | None = None
    covariance: str = "common"
    groups: Mapping[Any, Any] | None = field(default=None, hash=False)
    plug_in: bool = False
    order: int = 1
    block: int = 1
    significance: float = 0.05
    interval: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.set_option("covariance", str(self.covariance).replace("_", "-"))
        structure = choose("covariance structure", self.covariance, STRUCTURES)
        if self.groups is not None:
            if not hasattr(self.groups, "items"):
                raise DataError("groups must map each class to its group, as {'a': 1, 'b': 1}.")
            self.set_option(
                "groups", {str(name): str(group) for name, group in self.groups.items()}
            )
        elif structure.needs_groups:
            raise DataError(f"The {self.covariance} covariance needs `groups`: each class's group.")
        require_count_or_auto("select", self.select)
        require_count("order", self.order, least=0)
        require_count("block", self.block)
        require_fraction("significance", self.significance)
        if self.interval not in (None, "posterior"):
            interval = choose("interval", str(self.interval), {**INTERVALS, "posterior": None})
            sampling_theory = structure.pattern == "shrunk" and self.interval != "moments"
            assert interval is not None
            if (
                not structure.wishart
                or sampling_theory
                or (interval.needs_common and structure.pool != "all")
            ):
                raise DataError(
                    f"The {self.interval} interval does not apply to the {self.covariance} "
                    "covariance. The posterior interval applies to all."
                )

    def declare(self, data: Cases) -> pm.Model:
        import pymc as pm
        import pytensor.tensor as pt

        from zoo.families.discriminant.distribution import class_normal

        spec, form, priors = (
            self.specification(data),
            self._parameterisation(data),
            self.priors_for(data),
        )
        with pm.Model(coords=coords_of(data, spec, form)) as model:
            values = {name: prior.declare(name, dims=DIMS[name]) for name, prior in priors.items()}
            whiteners = form.whiteners(values, pt)[spec.pool]
            whiteners /= pt.sqrt(class_scales(spec, values, pt))[:, None, None]
            pm.CustomDist(
                "cases",
                *(values["means"], whiteners),
                **class_normal(data.membership, data.logged),
                observed=data.values,
                dims=("case", "feature"),
            )
        return model

    def default_priors(self, data: Cases) -> dict[str, Prior]:
        form, features = self._parameterisation(data), data.features
        priors = {
            "means": Prior("Normal", mu=features.mean(axis=0), sigma=WIDE * features.std(axis=0))
        }
        priors |= {
            name: prior
            for name, prior in form.priors().items()
            if name != "mixing" or form.free.any()
        }
        if len(self.specification(data).free_scales):
            priors["log_scale"] = Prior("Normal", mu=0, sigma=3)
        return priors

    def prepare(self, table: Table) -> Cases:
        data = read_cases(table, self.target, self.columns, self.log, self.together)
        if self.select is not None:
            data = select_features(data, self.select, self.significance)
        self.check_decisions(data.classes, data.counts)
        self.pair_indices(data)
        if self.covariance == "antedependence" and len(data.columns) % self.block:
            raise DataError(
                f"{len(data.columns)} features do not divide into blocks of {self.block}."
            )
        if self.covariance == "selection" and not self.plug_in:
            data.notes.append(
                "Covariance selection has no predictive form, so the rule is plug-in."
            )
        return data

    def estimate(self, data: Cases, rng: np.random.Generator | None = None) -> NormalRule:
        return learn(self.specification(data), data.features, data.membership)

    def sampler(self, fit: DiscriminantFit) -> DiscriminantSampler:
        from zoo.families.discriminant.sampler import DiscriminantSampler

        return DiscriminantSampler(fit)

    @property
    def is_predictive(self) -> bool:
        return not self.plug_in and self.covariance != "selection"

    def specification(self, data: Cases) -> Specification:
        group = None
        if self.groups is not None:
            named = {
                locate("class", name, data.classes, "the data"): g
                for name, g in self.groups.items()
            }
            if missing := [name for c, name in enumerate(data.classes) if c not in named]:
                raise DataError(f"groups leaves out the class {listing(map(repr, missing))}.")
            group = np.unique([named[c] for c in range(len(data.classes))], return_inverse=True)[1]
        structure = STRUCTURES[self.covariance]
        return Specification(
            structure, data.classes, data.columns, group, self.order, self.block, self.significance
        )

    def _parameterisation(self, data: Cases) -> Parameterisation:
        moments = Moments.of(data.features, data.membership, len(data.classes))
        return parameterisation_of(self.specification(data), self.estimate(data), moments.scatter)
