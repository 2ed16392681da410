"""The hierarchical mixture in PyMC (Kendziorski et al. 2003; Lo 2009, section 2.2)."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.families.expression.data import Genes
from zoo.families.expression.distribution import gene_mixture
from zoo.families.expression.gene_models import GeneModel
from zoo.inference.priors import Prior


def declare(data: Genes, hierarchy: GeneModel, priors: Mapping[str, Prior]) -> pm.Model:
    """Declare the parameters that the genes share, with each gene's own integrated out.

    A gene follows pattern k of equality among the conditions with probability shares[k], so

        p(gene) = sum over k of shares[k] x p(gene | pattern k, shared),

    where `hierarchy` gives the last term. For "gg" and "lnn" it is a product, over the pattern's
    sets of equal conditions, of `GammaGamma` or `LogNormalNormal`. For "adaptive" it is

        p(level) x p(residuals | level) x sum over sizes m of size_weights[m] x t(changes),

    with the t centred on size m, and scaled by the gene's moderated variance and the `drift`.
    """
    coords = {"gene": data.units.tolist(), "array": data.samples}  # ArviZ reserves "sample"
    with pm.Model(coords=coords | hierarchy.coords) as model:
        # pm.Data takes no NaN, so a missing value holds 1, which the density ignores.
        values = np.nan_to_num(data.values[data.used], nan=1)
        expression = pm.Data("expression", values, dims=("gene", "array"))

        shared = {
            name: prior.declare(name, dims=hierarchy.dims.get(name, ()))
            for name, prior in priors.items()
        }
        p_change, split = shared.pop("p_change")[..., None], shared.pop("split", 1)
        shares = pt.concatenate([1 - p_change, p_change * split], axis=-1)
        shared["shares"] = pm.Deterministic("shares", shares, dims=hierarchy.dims["shares"])

        gene_mixture("genes", hierarchy, data, shared, observed=expression, dims=("gene", "array"))
    return model
