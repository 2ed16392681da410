"""Leave-one-out cross-validation by PSIS, of all the units or from a subsample of them."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from zoo.common.chunks import thin_indices
from zoo.diagnostics.convergence import efficiency


def leave_one_out(idata: xr.DataTree) -> Any:
    """PSIS-LOO. Its warnings about Pareto k are left to `diagnose`, which names the units."""
    import arviz as az

    tree = xr.DataTree.from_dict({"log_likelihood": idata["log_likelihood"].to_dataset()})
    with warnings.catch_warnings(action="ignore"):
        return az.loo(tree, pointwise=True, reff=efficiency(idata))


def of_all_units(loo: Any, total: int) -> Any:
    """Expand ArviZ's result for evenly spaced units to all `total` of them.

    The subsampling error is that of a simple random sample without replacement.
    """
    from arviz_stats import utils

    values = loo.elpd_i.to_numpy()
    if (n := len(values)) == total:
        return loo
    expanded = {
        "elpd": total * values.mean(),
        "se": np.sqrt(total * values.var()),
        "p": loo.p * total / n,
        "subsampling_se": total * np.sqrt((1 / n - 1 / total) * values.var(ddof=1)),
    }
    kind = getattr(utils, "ELPDDataLOOSubsample", type(loo))  # an old ArviZ has one class for all
    subsample = {
        "n_data_points": total,
        "subsample_size": n,
        "loo_subsample_observations": thin_indices(total, n),
        "elpd_loo_approx": xr.DataArray(np.zeros(total)),
    }
    return kind(**vars(loo) | {key: float(v) for key, v in expanded.items()} | subsample)
