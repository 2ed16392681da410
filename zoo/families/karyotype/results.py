"""A trained karyotyper."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.common.errors import DataError, require_count, require_fraction
from zoo.common.types import Array
from zoo.common.words import counted, listing, percent, probability
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result
from zoo.families.discriminant.results import DiscriminantFit
from zoo.families.discriminant.rule import Draws
from zoo.families.karyotype.allocation import validation
from zoo.families.karyotype.allocation.cells import Allocation
from zoo.families.karyotype.allocation.constraint import Picture
from zoo.families.karyotype.allocation.scoring import Scorer
from zoo.families.karyotype.bands import STRENGTHS, Bands
from zoo.families.karyotype.classes import CLASSES, DENVER
from zoo.families.karyotype.data import Chromosomes, KaryotypeData, read
from zoo.families.karyotype.estimate import KaryotypeEstimate, bands_of, cases_of
from zoo.families.karyotype.simulate import cells_like
from zoo.report.outline import Listing
from zoo.tables.table import TEXT, Table, as_table, labelled

if TYPE_CHECKING:
    import pandas as pd

    from zoo.families.karyotype.model import Karyotype


FOLDS, AVERAGED_DRAWS = 5, 200
NORMAL = ("46,XX", "46,XY")


class KaryotypeResult(Result):
    """Without data, a method is about the unlabelled cells or, if there are none, the labelled."""

    plots_module = "zoo.families.karyotype.plots"
    fast_fit: KaryotypeFit

    @property
    @abstractmethod
    def _scorer(self) -> Scorer: ...

    @property
    @abstractmethod
    def _sets(self) -> Draws:
        """The parameter sets that new features are simulated from."""

    def cells(self, data: Any = None) -> pd.DataFrame:
        """A row for each cell: its person, its sex, and the karyotype that its allocation makes."""
        found = self._whole_cells(data)
        return found.by_cell(self._classes(found)).to_pandas()

    def evidence(self, data: Any = None) -> pd.DataFrame:
        """For each person, every trisomy and monosomy beside the normal, the likeliest first."""
        return self._whole_cells(data).evidence.to_pandas()

    def error_rates(self, data: Any = None) -> pd.DataFrame:
        """With and without the constraint: in labelled test cells, or else by cross-validation."""
        found = self.fast_fit._held_out if data is None else [self._allocate(self._labelled(data))]
        return validation.error_rates(found, bool(self.fast_fit.model.cell)).to_pandas()

    def two_stage(
        self,
        data: Any = None,
        *,
        features: Sequence[int] = (1, 3, 6),
        thresholds: Sequence[float] = (0.001, 0.01, 0.1),
    ) -> pd.DataFrame:
        """Error against time for first stages of so many features, by both criteria.

        Without labelled test cells, the rule is learnt from half the cells and tried on the rest.
        """
        fit = self.fast_fit
        if fit.model.rule != "normal" or not fit.data.columns:
            raise DataError("Only the normal rule, with features, has two stages.")
        for n in features:
            require_count("A number of features", n)
        for threshold in thresholds:
            require_fraction("A threshold", threshold)
        trial = next(validation.held_out(fit, 2)) if data is None else (fit, self._labelled(data))
        sizes = sorted({min(n, len(fit.data.columns)) for n in features})
        return validation.two_stage(*trial, sizes, thresholds).to_pandas()

    @cached_property
    def _asked(self) -> Allocation:
        return self._allocate(self.fast_fit.data.asked)

    def _read(self, table: Table) -> Chromosomes:
        fit = self.fast_fit
        cells = read(table, fit.model, fit.data.columns, fit.data.is_size, fit.data.band_columns)
        if absent := len(table) - len(cells):
            text = f"Left {counted(absent, 'chromosome')} with a missing value unallocated."
            warnings.warn(text, stacklevel=4)
        if high := int((cells.codes >= fit.data.levels).sum()):
            warnings.warn(f"Took {counted(high, 'band code')} as the highest learnt.", stacklevel=4)
        return cells

    def _labelled(self, data: Any) -> Chromosomes:
        if not ((cells := self._read(as_table(data))).truth >= 0).any():
            raise DataError(f"Test cells need their classes, in {self.fast_fit.model.target!r}.")
        return cells

    def _whole_cells(self, data: Any) -> Allocation:
        if not self.fast_fit.model.cell:
            raise DataError("This needs whole cells: name their column when you fit.")
        return self._asked if data is None else self._allocate(self._read(as_table(data)))

    def _allocate(self, cells: Chromosomes) -> Allocation:
        if not len(cells):
            raise DataError("No chromosome that is to be allocated has every measurement.")
        scores = self._scorer.scores(self._scorer.place(cells), self.fast_fit.model._stage)
        return self._allocation_from(cells, scores)

    def _allocation_from(self, cells: Chromosomes, scores: Array) -> Allocation:
        fit = self.fast_fit
        return Allocation(cells, scores, Picture(fit.model.loss, fit.model.strays), fit.seed)

    @property
    def _constrained(self) -> bool:
        return bool(self.fast_fit.model.constraint and self.fast_fit.model.cell)

    def _classes(self, found: Allocation) -> Array:
        return found.constrained if self._constrained else found.isolated.argmax(axis=1)

    def build_table(self) -> Table:
        return self._by_chromosome(self._asked).take(self.fast_fit.data.shown)

    def predict_table(self, table: Table) -> Table:
        return self._by_chromosome(self._allocate(self._read(table)))

    def _by_chromosome(self, found: Allocation) -> Table:
        cells, classes = found.cells, self._classes(found)
        shares = found.together if self._constrained else found.isolated
        names, groups = np.array(CLASSES, dtype=TEXT), np.array(list(DENVER), dtype=TEXT)
        columns = {"cell": cells.cell_names[cells.cell]} if self.fast_fit.model.cell else {}
        columns |= {
            "predicted": names[classes],
            "probability": shares[np.arange(len(classes)), classes],
            "group": groups[classes],
            "isolated": names[found.isolated.argmax(axis=1)],
        }
        columns |= {f"p_{name}": column for name, column in zip(CLASSES, shares.T, strict=True)}
        for name, values in columns.items():
            columns[name] = np.full(
                len(cells.labels), np.nan if values.dtype == float else "", values.dtype
            )
            columns[name][cells.rows] = values
        return labelled(cells.label_name, cells.labels, columns)

    def simulate_table(self, n: int, rng: np.random.Generator) -> Table:
        return cells_like(self, n, rng)

    def _likeliest(self) -> Table:
        evidence = self._asked.evidence
        return evidence.take(np.sort(np.unique(evidence.index, return_index=True)[1]))

    def answer(self) -> str:
        fit, rates = self.fast_fit, self.fast_fit._errors
        told = "There are too few labelled cells to estimate the error rate."
        if rates is not None:
            isolated, *constrained = map(percent, rates.columns["error"])
            told = f"By cross-validation, {isolated} of chromosomes are misallocated one by one"
            told += f", and {constrained[0]} in whole cells." if constrained else "."
        if not fit.model.cell or (fit.data.asked.truth >= 0).all():
            return told
        best = self._likeliest()
        odd = best.take(~np.isin(best.columns["karyotype"], NORMAL))
        findings = [
            f"{name} is {karyotype} (probability {probability(chance)})"
            for name, karyotype, chance in zip(
                odd.index, odd.columns["karyotype"], odd.columns["probability"], strict=True
            )
        ]
        found = listing(findings) if findings else "no trisomy or monosomy is likely"
        return f"In {counted(len(fit.data.asked.cell_names), 'new cell')}, {found}. {told}"

    def listings(self) -> list[Listing]:
        fit, table, listings = self.fast_fit, self.build_table(), []
        if fit.model.cell and not (fit.data.asked.truth >= 0).all():
            caption = "The likeliest karyotype, with its Bayes factor against the normal one."
            listings.append(
                Listing("People", self._likeliest(), caption, {"probability": probability})
            )
        if fit._errors is not None:
            caption = f"In {FOLDS} folds, with the classes weighted by their priors."
            listings.append(
                Listing(
                    "Error rates", fit._errors, caption, dict.fromkeys(["error", "se"], percent)
                )
            )
        brief = {name: v for name, v in table.columns.items() if not name.startswith("p_")}
        doubtful = replace(table, columns=brief).take(
            np.argsort(brief["probability"], kind="stable")[:15]
        )
        title = "The chromosomes most in doubt"
        return [*listings, Listing(title, doubtful, formats={"probability": probability})]


class KaryotypeFit(KaryotypeResult, Fit["Karyotype", KaryotypeData, KaryotypeEstimate]):
    """The normaliser, the classes' normal distributions, and the bands' counts."""

    model: Karyotype

    @property
    def parameters(self) -> dict[str, float | Array]:
        found, method = self.estimate, self.data.normalise
        named = {
            "means": found.rule and found.rule.means,
            "lambda": found.normaliser.power if method == "boxcox" else None,
            "slopes": found.normaliser.slopes if method == "regression" else None,
            "cuts": found.normaliser.cuts if method == "contraction" else None,
            "cell_variance": found.cell_variance,
            "band_strength": found.band_strength,
        }
        return {name: value for name, value in named.items() if value is not None}  # type: ignore[misc]

    @cached_property
    def log_likelihood(self) -> float:
        """Of the normalised features and the bands, given the classes and any cell effects."""
        strength = self.estimate.band_strength
        bands = float(self._bands.log_marginal(strength)) if strength else 0
        return bands + (self._normal.log_likelihood if self.data.columns else 0)

    @property
    def n_parameters(self) -> int:
        found = self.estimate
        effects = 0 if found.cell_effects is None else found.cell_effects.size
        slopes = np.count_nonzero(found.normaliser.slopes)
        normal = self._normal.n_parameters if found.rule else 0
        return int(normal + effects + slopes + bool(found.band_strength))

    @property
    def converged(self) -> bool:
        return self.estimate.converged

    @cached_property
    def _normal(self) -> DiscriminantFit:
        assert self.estimate.rule is not None
        cases = cases_of(self.model, self.data, self.estimate)
        return DiscriminantFit(self.model._discriminant, cases, self.estimate.rule, self.seed)

    @cached_property
    def _modelled(self) -> Array:
        """The features, with any random effects still in them."""
        return cases_of(self.model, self.data, replace(self.estimate, cell_effects=None)).values

    @cached_property
    def _bands(self) -> Bands:
        return bands_of(self.model, self.data)

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer(self)

    @property
    def _sets(self) -> Draws:
        return self._normal._simulated_from

    @property
    def _conjugate(self) -> bool:
        normal = not self.data.columns or self._normal._conjugate
        return normal and self.data.normalise != "random" and not self.model.priors

    @cached_property
    def _coords(self) -> dict[str, Any]:
        if not self.data.columns:
            return {}
        normal, cells = self._normal, self.data.training
        names = cells.cell_names.tolist()
        if len(set(names)) < len(names):
            names = (cells.person_names[cells.person] + ": " + cells.cell_names).tolist()
        return normal.model._coords(normal.data, normal._form) | {"cell": names}

    @cached_property
    def _held_out(self) -> list[Allocation]:
        return [fit._allocate(cells) for fit, cells in validation.held_out(self, FOLDS)]

    @cached_property
    def _errors(self) -> Table | None:
        try:
            return validation.error_rates(self._held_out, bool(self.model.cell))
        except DataError:
            return None

    def describe_method(self) -> str:
        parts = [f"{self.model.rule} rule"] * bool(self.data.columns)
        parts += [f"{self.model.band_model} model of the bands"] * bool(self.data.band_columns)
        return f"{listing(parts).capitalize()}, normalisation: {self.data.normalise}"

    def cautions(self) -> list[str]:
        strength = self.estimate.band_strength
        if strength and np.isclose(strength, STRENGTHS, rtol=1e-3).any():
            return [f"The bands' prior strength is at an end of its range, {strength:.3g}."]
        return []


class KaryotypePosterior(KaryotypeResult, Posterior[KaryotypeFit]):
    """The posterior of the classes' distributions. Error rates are those of the fast rule."""

    @cached_property
    def _sets(self) -> Draws:
        from zoo.families.discriminant.sampler import sets_of

        names, kept = (
            map(str, self.idata["posterior"].data_vars),
            self.thinned_positions(AVERAGED_DRAWS),
        )
        return sets_of({name: self.draws_of(name)[kept] for name in names}, self.fit._normal)

    @cached_property
    def _scorer(self) -> Scorer:
        closed = self.fit._conjugate or not self.fit.data.columns
        return self.fit._scorer if closed else Scorer(self.fit, self._sets)

    def main_variables(self) -> list[str]:
        sampled = self.idata["posterior"].data_vars
        return [name for name in ("cell_variance", "band_strength", "means") if name in sampled]
