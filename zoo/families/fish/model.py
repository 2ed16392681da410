"""Cell-type proportions from counts that are subject to misclassification (Thall 1996)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from zoo.common.errors import DataError, choose, require_fraction
from zoo.common.words import counted, listing
from zoo.core.model import Model
from zoo.families.fish import data as checking
from zoo.families.fish.data import FishData, find_type
from zoo.families.fish.estimate import FishEstimate, estimate
from zoo.families.fish.information import require_identifiable
from zoo.families.fish.intervals import INTERVALS
from zoo.families.fish.misclassification import ERROR_MODELS, ErrorModel, domains_in
from zoo.families.fish.posterior import FishPosterior
from zoo.families.fish.results import FishFit
from zoo.inference.priors import Prior
from zoo.tables.table import Table

if TYPE_CHECKING:
    import pymc as pm

    from zoo.families.fish.sampler import FishSampler


@dataclass(frozen=True, kw_only=True, repr=False)
class Fish(Model[FishData, FishFit, FishPosterior]):
    """What share of each patient's cells is abnormal, once scoring errors are allowed for?

    The data have a row for each sample and a column of counts for each observed category.

    Options
    -------
    background : the samples whose cells are of a known type, as {"normal": 2}. A name may be a
        pattern, such as "normal*".
    target : the true type whose proportion is wanted; by default, the first after the
        background's, or the second if there is no background.
    errors : "banded", "geometric", "binary", or a function of the error rates that returns the
        matrix (observed category, true type).
    support : the true types that a patient's cells may have; by default, all.
    interval : "ghosh", "wald" or "profile".
    level : of the intervals. The one-sided test is at half of what it leaves.
    threshold : the posterior gives the probability that each proportion exceeds this.
    overdispersion : whether the chances of the categories vary from sample to sample.
    priors : replacements for an error rate's, or for "proportions" or "rho".
    """

    family = "fish"
    title = "FISH counts corrected for misclassification"
    reference = "Thall, Jacoby and Zimmerman 1996"

    data_type = FishData
    estimate_type = FishEstimate
    fit_type = FishFit
    posterior_type = FishPosterior

    background: Mapping[Any, Any] = field(default_factory=dict, hash=False)
    target: int | str | None = None
    errors: str | Callable[..., Any] | ErrorModel = "banded"
    support: Sequence[int | str] | None = None
    interval: str = "ghosh"
    level: float = 0.95
    threshold: float = 0.01
    overdispersion: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.background, Mapping):
            raise DataError("background must map samples to their true types, as {'normal': 2}.")
        self.set_option(
            "background", {str(name): str(kind) for name, kind in self.background.items()}
        )
        self.set_option("target", None if self.target is None else str(self.target))
        if callable(self.errors):
            self.set_option("errors", ErrorModel.traced(self.errors))
        elif not isinstance(self.errors, ErrorModel):
            choose("error model", self.errors, ERROR_MODELS)
        if self.support is not None:
            several = isinstance(self.support, Iterable) and not isinstance(self.support, str)
            self.set_option(
                "support", tuple(dict.fromkeys(map(str, self.support))) if several else ()
            )
            if len(self.support) < 2:
                raise DataError("The support must list two or more true types, such as 2 and 3.")
        choose("interval", self.interval, INTERVALS)
        require_fraction("level", self.level)
        require_fraction("threshold", self.threshold)
        if "proportions" in self.priors and self.priors["proportions"].distribution != "Dirichlet":
            raise DataError("The prior of the proportions must be a Dirichlet.")

    def declare(self, data: FishData) -> pm.Model:
        import pymc as pm
        import pytensor.tensor as pt

        from zoo.families.fish.density import LEAST_CHANCE

        errors, priors, size = self._error_model(data), self.priors_for(data), len(data.categories)
        patients, background = data.is_patient, ~data.is_patient
        coords = {
            "patient": data.units.tolist(),
            "background_sample": data.samples[background].tolist(),
            "category": data.categories,
            "true_type": [data.categories[j] for j in data.support],
        }
        with pm.Model(coords=coords) as model:
            rates = [priors[name].declare(name) for name in errors.parameters]
            rho = priors["rho"].declare("rho") if self.overdispersion else None
            proportions = priors["proportions"].declare(
                "proportions", dims=("patient", "true_type")
            )

            entries = [pt.as_tensor(entry, dtype="float64") for entry in errors.evaluate(rates, pt)]
            # Rates so large that a column overflows are brought back to probabilities.
            misclassification = pt.maximum(pt.stack(entries), LEAST_CHANCE).reshape((size, size))
            misclassification /= misclassification.sum(axis=0)

            def observe(name: str, psi: Any, counts: Any, dim: str) -> None:
                seen = {"n": counts.sum(axis=1), "observed": counts, "dims": (dim, "category")}
                if rho is None:
                    pm.Multinomial(name, p=psi, **seen)
                else:
                    pm.DirichletMultinomial(name, a=psi * (1 - rho) / rho, **seen)

            psi = proportions @ misclassification[:, data.support].T
            observe("counts", psi, data.counts[patients], "patient")
            if background.any():
                psi = misclassification.T[data.known[background]]
                observe("background", psi, data.counts[background], "background_sample")
        return model

    def default_priors(self, data: FishData) -> dict[str, Prior]:
        # A built-in rate is that of an error, and so is small; a user's could be anything.
        rate = Prior("Beta", alpha=1, beta=9 if isinstance(self.errors, str) else 1)
        priors = dict.fromkeys(self._error_model(data).parameters, rate)
        if self.overdispersion:
            priors["rho"] = Prior("Beta", alpha=1, beta=99)
        return priors | {"proportions": Prior("Dirichlet", a=np.ones(len(data.support)))}

    def prepare(self, table: Table) -> FishData:
        table = checking.read_counts(table)
        categories = self._categories(table)
        named = categories if self.support is None else self.support
        data = FishData(
            source=table.source,
            notes=list(table.notes),
            categories=categories,
            samples=table.index,
            label_name=table.index_name or "sample",
            counts=np.column_stack([table.columns[name] for name in categories]),
            known=checking.known_types(self.background, table, categories),
            support=sorted({find_type(str(name), categories) for name in named}),
            target=0,
        )
        if len(data.support) < 2:
            raise DataError("The support must list two or more different true types.")
        errors = self._error_model(data)
        if errors.parameters and not self.background:
            example = f"{table.index[0]}={categories[data.counts[0].argmax()]}"
            raise DataError(
                "The design is not identifiable without background samples: errors could not be "
                "told from abnormal cells. Name the rows whose cells are of a known type, as "
                f"--background {example!r} or background={{sample: type}}."
            )
        if self.errors == "binary" and not (data.known == 1).any():
            raise DataError(
                "The design is not identifiable without background cells that have the signal, "
                f"taken to be {categories[1]!r}. If it is {categories[0]!r}, put that column "
                "second."
            )
        require_identifiable(errors, data)
        return self._with_target(data)

    def _categories(self, table: Table) -> list[str]:
        """The columns, in the order of the error model's matrix."""
        names = list(table.columns)
        if isinstance(self.errors, str) and ERROR_MODELS[self.errors].counts_domains:
            return checking.in_domain_order(names, self.errors)
        size = len(self.errors.entries) if isinstance(self.errors, ErrorModel) else 2
        if len(names) != size:
            raise DataError(
                f"The error model has {size} categories, and {table.source} has "
                f"{counted(len(names), 'column')} of counts: {listing(names)}."
            )
        if self.errors != "binary":
            return names
        # The signal comes second, unless the background shows that it is the first that is missed.
        if all(domains_in(name) is not None for name in names):
            return sorted(names, key=lambda name: domains_in(name) or 0)
        known = checking.known_types(self.background, table, names)
        return names[::-1] if table.columns[names[1]][known == 0].any() else names

    def _with_target(self, data: FishData) -> FishData:
        if self.target is not None:
            target = find_type(str(self.target), data.categories)
            if target not in data.support:
                raise DataError(
                    f"The target, {self.target}, must be among the types of the support."
                )
            return replace(data, target=target)
        later = [kind for kind in data.support if kind > max(data.known.max(), 0)]
        target = data.support[-1] if self.errors == "binary" or not later else later[0]
        note = f"No target was given, so the proportions are of type {data.categories[target]}."
        return replace(data, target=target, notes=[*data.notes, note])

    def estimate(self, data: FishData, rng: np.random.Generator | None = None) -> FishEstimate:
        errors, interval = self._error_model(data), INTERVALS[self.interval]
        return estimate(errors, data, self.overdispersion, interval, self.level)

    def sampler(self, fit: FishFit) -> FishSampler:
        from zoo.families.fish.sampler import FishSampler

        return FishSampler(fit)

    def _error_model(self, data: FishData, all_types: bool = False) -> ErrorModel:
        errors = self.errors
        if not isinstance(errors, ErrorModel):
            errors = ERROR_MODELS[str(errors)].build(str(errors), data.categories)
        return errors if all_types else errors.of_types({*data.support, *data.known.tolist()})

    def to_options(self) -> dict[str, Any]:
        errors = vars(self.errors) if isinstance(self.errors, ErrorModel) else self.errors
        return super().to_options() | {"errors": errors}

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> Self:
        if isinstance(options["errors"], dict):
            options = options | {"errors": ErrorModel.from_json(options["errors"])}
        return super().from_options(options)
