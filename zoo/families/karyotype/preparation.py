"""The labelled cells as the model takes them: normalised features, and counts of transitions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from zoo.classification.cases import Cases
from zoo.families.discriminant.bayes.parameterisations import (
    Parameterisation,
    Triangular,
    parameterisation_of,
)
from zoo.families.discriminant.estimate import Moments
from zoo.families.karyotype.bands import Bands
from zoo.families.karyotype.data import KaryotypeData
from zoo.families.karyotype.estimate import (
    VARIANCE_SHAPE,
    bands_of,
    cases_of,
    discriminant_of,
    estimate,
    variance_scale,
)
from zoo.families.karyotype.normalisation import Normaliser, cell_means
from zoo.inference.priors import Prior

if TYPE_CHECKING:
    from zoo.families.karyotype.model import Karyotype


@dataclass(frozen=True, eq=False)
class Prepared:
    """The data after normalisation, whose powers, slopes and cuts the model holds fixed."""

    model: Karyotype
    data: KaryotypeData
    normaliser: Normaliser

    @classmethod
    def of(cls, model: Karyotype, data: KaryotypeData) -> Self:
        """Set the normalisation from the labelled cells."""
        return cls(model, data, Normaliser.fit(data.normalise, data.training, data.is_size))

    @cached_property
    def cases(self) -> Cases:
        """The normalised features, with any random effects of the cells still in them."""
        return cases_of(self.model, self.data, self.normaliser)

    @cached_property
    def bands(self) -> Bands:
        """The transition counts of the band sequences."""
        return bands_of(self.model, self.data)

    @cached_property
    def structure(self) -> Parameterisation:
        """The variables that make the covariances, in units of the spread within cells."""
        cases, spec = self.cases, discriminant_of(self.model).specification(self.cases)
        form = parameterisation_of(spec, cases)
        if self.data.normalise != "random":
            return form
        if not isinstance(form, Triangular):  # its axes or zeros are learnt with the cells' effects
            found = estimate(self.model, self.data)
            cases = cases_of(self.model, self.data, self.normaliser, found.cell_effects)
            return parameterisation_of(spec, cases, found.rule)
        means = Moments.of(cases.values, cases.membership, len(cases.classes)).means
        cells = self.data.training.take(self.data.known)
        shared = cell_means(cases.values - means[cases.membership], cells)[cells.cell]
        return parameterisation_of(spec, replace(cases, values=cases.values - shared))

    @cached_property
    def coords(self) -> dict[str, Any]:
        """The labels of the PyMC model's dimensions."""
        if not self.data.columns:
            return {}
        cells, coords = self.data.training, dict(self.structure.coords)
        names = cells.cell_names
        if len(np.unique(names)) < len(names):
            names = cells.person_names[cells.person] + ": " + names
        coords["chromosome"] = coords.pop("case")
        return coords | {"cell": names.tolist()}

    def priors(self) -> dict[str, Prior]:
        """Give the default priors: the discriminant's, and those of the cells and the bands."""
        priors = self.structure.priors() if self.data.columns else {}
        if self.data.normalise == "random":
            scale = variance_scale(self.data, self.normaliser)
            priors["cell_variance"] = Prior("InverseGamma", alpha=VARIANCE_SHAPE, beta=scale)
        if self.data.band_columns:
            priors["band_strength"] = Prior("LogNormal", mu=1, sigma=2)
        return priors
