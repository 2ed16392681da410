"""Differential abundance, in PyMC. For each contrast, and each population j:

    changed[j]      ~ Bernoulli(p_change)
    change[j]       ~ Normal(0, change_sd) if changed[j], though one in 50 is vast; otherwise 0
    sd[j]           ~ LogNormal(log typical_sd + sd_trend abundance[j], sd_spread), on a grid
    log ratio[j, i] ~ Normal(other terms + x[i] (shift + change[j]), counting[j, i] + h sd[j]^2)

The `shift` is what a change in some populations does to the ratios of all, and h falls as the
population's fitted share rises. `Components` has the log ratios without the other terms and h, and
`SpikeAndSlab` sums over each population's own parameters.
"""  # noqa: D400 - it leads into the equations

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.families.abundance.data import Counts
from zoo.families.abundance.density import NAMES, SDS
from zoo.families.abundance.distribution import SpikeAndSlab
from zoo.inference.priors import Prior


def declare(data: Counts, priors: Mapping[str, Prior]) -> pm.Model:
    """Declare the parameters that the populations share. Each contrast has its own."""
    own, dims = data.components, ("population", "contrast", "component")
    labels = data.units.tolist(), data.design.contrast_names, range(own.values.shape[-1])
    with pm.Model(coords=dict(zip(dims, labels, strict=True))) as model:
        values = pm.Data("values", own.values, dims=dims)
        x = pm.Data("loadings", own.loadings, dims=dims)
        counting = pm.Data("counting", own.counting, dims=dims)
        abundance = pm.Data("abundance", data.ratios.abundance, dims="population")

        shift, sd_trend, p_change, change_sd, typical_sd, sd_spread = (
            priors[name].declare(name, dims="contrast") for name in NAMES
        )
        centre = pt.log(typical_sd) + sd_trend * abundance[:, None]
        sd_logits = -(((np.log(SDS) - centre[..., None]) / sd_spread[:, None]) ** 2) / 2
        p = p_change * data.may_change[:, None]
        SpikeAndSlab(
            "log_ratios", x, counting, shift, p, change_sd, sd_logits, observed=values, dims=dims
        )
    return model
