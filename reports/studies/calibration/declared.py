"""Models that PyMC compiles, compiled once for all the data sets of one layout."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from reports.studies.calibration.checks import CHAIN


@dataclass(frozen=True)
class Drawn:
    """Draws, and the fit to an example, whose units they are in."""

    example: Any
    idata: Any
    seed: int


def drawn(example, columns, data, seed):
    """`example` gives a fit to data with the same classes and cells, row for row."""
    import nutpie

    fit, compiled = _compiled(example)
    compiled = compiled.with_data(features=np.ascontiguousarray(data[columns], float))
    idata = nutpie.sample(compiled, seed=seed, target_accept=0.9, progress_bar=False, **CHAIN)
    return Drawn(fit, idata, seed)


@cache
def _compiled(example):
    import nutpie

    fit = example()
    model = fit.model.pymc(fit.data)
    start, names = fit.model.sampler(fit).start(), [free.name for free in model.free_RVs]
    compiled = nutpie.compile_pymc_model(
        model, initial_points=start, jitter_rvs=set(), var_names=names
    )
    return fit, compiled
