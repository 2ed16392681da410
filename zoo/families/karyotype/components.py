"""The two independent parts of a fitted model: normal features and Markov bands."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, override

from zoo.families.discriminant.bayes.parameterisations import Parameterisation
from zoo.families.discriminant.results import DiscriminantFit
from zoo.families.karyotype.bands import Bands
from zoo.families.karyotype.data import KaryotypeData
from zoo.families.karyotype.estimate import KaryotypeEstimate, cases_of, discriminant_of
from zoo.families.karyotype.preparation import Prepared

if TYPE_CHECKING:
    from zoo.families.karyotype.model import Karyotype


@dataclass(frozen=True, eq=False)
class Components:
    """What the sampler and the scores derive from an estimate, when needed."""

    model: Karyotype
    data: KaryotypeData
    estimate: KaryotypeEstimate
    seed: int = 0

    @cached_property
    def prepared(self) -> Prepared:
        """The data as the declaration takes them."""
        return Prepared(self.model, self.data, self.estimate.normaliser)

    @cached_property
    def normal(self) -> DiscriminantFit:
        """The discriminant of the normalised features."""
        found, model = self.estimate, discriminant_of(self.model)
        assert found.rule is not None
        if found.cell_effects is None:
            return DiscriminantFit(model, self.prepared.cases, found.rule, self.seed)
        cases = cases_of(self.model, self.data, found.normaliser, found.cell_effects)
        return _WithinCells(model, cases, found.rule, self.seed, self.prepared)

    @property
    def bands(self) -> Bands:
        """The transition counts of the labelled band sequences."""
        return self.prepared.bands

    @property
    def conjugate(self) -> bool:
        """Whether the posterior can be drawn exactly."""
        normal = not self.data.columns or self.normal.is_conjugate
        return normal and self.data.normalise != "random" and not self.model.priors


@dataclass(frozen=True, eq=False, repr=False)
class _WithinCells(DiscriminantFit):
    """The discriminant of features less their cells' effects, in the declaration's variables."""

    prepared: Prepared

    @cached_property
    @override
    def parameterisation(self) -> Parameterisation:
        return self.prepared.structure
