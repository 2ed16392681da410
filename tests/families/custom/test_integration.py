"""Each unit's own parameters are integrated out of its likelihood, where they can be."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from zoo.families.custom.integration import integrate, own_variables

VALUES = np.array([-1.0, 0.5, 2.0, 0.0])


def integrated(link):
    """Score a model of random effects, at draws that are roughly those of its posterior."""
    with pm.Model(coords={"case": range(len(VALUES))}) as model:
        effects = pm.Normal("effects", 0, pm.HalfNormal("sd"), dims="case")
        pm.Normal("values", link(effects), 1, observed=VALUES, dims="case")
    rng = np.random.default_rng(1)
    sd, effects = rng.uniform(0.8, 1.2, (1, 200)), rng.normal(VALUES / 2, 0.7, (1, 200, 4))
    draws = xr.Dataset(
        {"sd": (("chain", "draw"), sd), "effects": (("chain", "draw", "case"), effects)},
        {"chain": [0], "draw": range(200)},
    )
    return integrate(model, own_variables(model, "case"), ["values"], draws, "case"), sd


def test_normal_effects_give_the_closed_form():
    found, sd = integrated(lambda effects: effects)
    assert found == pytest.approx(
        stats.norm.logpdf(VALUES, 0, np.hypot(1, sd[..., None])), abs=0.01
    )


def test_effects_that_reach_other_units_are_not_integrated():
    assert integrated(pm.math.cumsum)[0] is None
