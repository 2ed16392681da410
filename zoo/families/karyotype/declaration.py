"""The labelled chromosomes, in PyMC (Kirby 1990, chapters 4, 5 and 9).

    features | class c, cell k           ~  Normal(mean_c + effect_k, covariance_c)
    next codes | class, segment, context ~  DirichletMultinomial(strength x the codes' shares)

The two parts are independent. A cell has an effect only if the normalisation is "random"; the other
methods have removed it in preparing the data.
"""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.families.discriminant.declaration import normal_classes
from zoo.families.discriminant.distribution import ClassNormal
from zoo.families.karyotype.preparation import Prepared
from zoo.inference.priors import Prior


def declare(prepared: Prepared, priors: Mapping[str, Prior]) -> pm.Model:
    """Declare the features and the bands, as far as the data have each, given the classes."""
    with pm.Model(coords=prepared.coords) as model:
        if prepared.data.columns:
            _features(prepared, priors)
        if prepared.data.band_columns:
            _bands(prepared, priors)
    return model


def _features(prepared: Prepared, priors: Mapping[str, Prior]) -> None:
    data, cases, dims = prepared.data, prepared.cases, ("chromosome", "feature")
    features = pm.Data("features", cases.values, dims=dims)
    membership = pm.Data("membership", cases.membership, dims="chromosome")

    means, roots = normal_classes(prepared.structure, priors)
    shift = np.zeros(len(data.columns))
    if data.normalise == "random":
        cell = pm.Data("cell_index", data.training.cell[data.known], dims="chromosome")
        variance = priors["cell_variance"].declare("cell_variance", dims="feature")
        sd = pt.sqrt(variance)[:, None]
        shift = pm.ZeroSumNormal("cell_effects", sd, dims=("feature", "cell")).T[cell]

    classes = means, roots, membership, cases.logged
    ClassNormal("chromosomes", *classes, shift=shift, observed=features, dims=dims)


def _bands(prepared: Prepared, priors: Mapping[str, Prior]) -> None:
    strength = priors["band_strength"].declare("band_strength")
    for j, chain in enumerate(prepared.bands.chains, start=1):
        dims = f"context_{j}", f"code_{j}"  # a context is of one class and segment
        counts = pm.Data(f"transitions_{j}", chain.seen, dims=dims)
        totals, shares = chain.seen.sum(axis=1), chain.base
        pm.DirichletMultinomial(f"bands_{j}", totals, strength * shares, observed=counts, dims=dims)
