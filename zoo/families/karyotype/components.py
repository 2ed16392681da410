"""The two independent parts of a fitted model: normal features and Markov bands."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from zoo.common.types import Array
from zoo.families.discriminant.results import DiscriminantFit
from zoo.families.karyotype.bands import Bands
from zoo.families.karyotype.data import KaryotypeData
from zoo.families.karyotype.estimate import KaryotypeEstimate, bands_of, cases_of, discriminant_of

if TYPE_CHECKING:
    from zoo.families.karyotype.model import Karyotype


@dataclass(frozen=True, eq=False)
class Components:
    """What the declaration, the sampler and the scores derive from an estimate, when needed."""

    model: Karyotype
    data: KaryotypeData
    estimate: KaryotypeEstimate
    seed: int = 0

    @cached_property
    def normal(self) -> DiscriminantFit:
        """The discriminant of the normalised features."""
        assert self.estimate.rule is not None
        cases = cases_of(self.model, self.data, self.estimate)
        return DiscriminantFit(discriminant_of(self.model), cases, self.estimate.rule, self.seed)

    @cached_property
    def features(self) -> Array:
        """The labelled features (n, p), normalised but with any random effects still in them."""
        return cases_of(self.model, self.data, replace(self.estimate, cell_effects=None)).values

    @cached_property
    def bands(self) -> Bands:
        """The transition counts of the labelled band sequences."""
        return bands_of(self.model, self.data)

    @property
    def conjugate(self) -> bool:
        """Whether the posterior can be drawn exactly."""
        normal = not self.data.columns or self.normal.is_conjugate
        return normal and self.data.normalise != "random" and not self.model.priors

    @cached_property
    def coords(self) -> dict[str, Any]:
        """The labels of the PyMC model's dimensions."""
        if not self.data.columns:
            return {}
        normal, cells = self.normal, self.data.training
        names = cells.cell_names.tolist()
        if len(set(names)) < len(names):
            names = (cells.person_names[cells.person] + ": " + cells.cell_names).tolist()
        return normal.parameterisation.coords | {"cell": names}
