"""A gene's values as one PyMC distribution, with its pattern and its own parameters summed out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import FromFunctionOp

from zoo.common.types import Array
from zoo.families.expression.data import SCALES, Genes, from_logs, to_logs
from zoo.families.expression.hierarchies.base import Hierarchy
from zoo.families.expression.simulate import simulate_logs


def gene_mixture(hierarchy: Hierarchy, data: Genes, variables: dict[str, Any]) -> dict[str, Any]:
    """Build the arguments of `pm.CustomDist`, whose parameters are `variables`.

    Among them are `shares`, and each sample's `condition`, from which PyMC learns a gene's length.
    A missing value holds 1, which the density ignores.
    """
    present, factor = ~np.isnan(data.logs), SCALES[data.scale]
    n, ranks = data.design.samples_in @ present, [variable.ndim for variable in variables.values()]

    def named(parameters: Sequence[Any]) -> dict[str, Any]:
        """Without the leading axis that PyMC adds to broadcast over the genes."""
        pairs = zip(parameters, ranks, strict=True)
        return dict(zip(variables, (p[(0,) * (p.ndim - rank)] for p, rank in pairs), strict=True))

    def summarise(values: Array) -> Array:
        return hierarchy.statistics(to_logs(np.where(present, values.T, np.nan), data.scale))

    def logp(values: Any, *parameters: Any) -> Any:
        given, statistics = (
            named(parameters),
            FromFunctionOp(summarise, [values.type], [pt.dtensor3], None)(values),
        )
        joint = pt.log(given["shares"])[:, None] + hierarchy.log_marginals(given, statistics, n, pt)
        jacobians = -pt.log(values.T) if factor is None else np.log(factor)
        return pt.logsumexp(joint, axis=0) + (present * jacobians).sum(axis=0)

    def random(*parameters: Array, rng: np.random.Generator, size: Any) -> Array:
        logs = simulate_logs(
            hierarchy, named([np.asarray(p) for p in parameters]), data.n_used, rng
        ).logs
        return from_logs(logs, data.scale).T

    inputs = ",".join(f"({name})" if v.ndim else "()" for name, v in variables.items())
    observed = np.nan_to_num(data.values[data.used], nan=1)
    return {
        "logp": logp,
        "random": random,
        "signature": f"{inputs}->(condition)",
        "observed": observed,
    }
