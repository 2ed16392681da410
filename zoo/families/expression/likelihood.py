"""A hierarchy's likelihood for particular genes, by its compiled kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from zoo.common.chunks import slices
from zoo.common.threads import in_threads, thread_count
from zoo.common.types import Array
from zoo.families.expression.hierarchies.base import Hierarchy, Spread, Values
from zoo.families.expression.hierarchies.marginalise import RUN, Pass


@dataclass(frozen=True)
class Evaluation:
    """Log-likelihoods by gene, posterior probabilities of the patterns, and the gradient."""

    by_gene: Array
    probabilities: Array  # (pattern, gene)
    gradient: Array


class Likelihood:
    """The marginal likelihood of natural logs (samples, genes).

    Its own order of the genes puts those with the same values missing side by side.
    """

    def __init__(self, hierarchy: Hierarchy, logs: Array) -> None:
        self.hierarchy, design = hierarchy, hierarchy.design
        self.order, changes = np.arange(logs.shape[1]), np.zeros(0, dtype=int)
        n = np.broadcast_to(
            design.samples_in.sum(axis=1)[:, None], (len(design.samples_in), logs.shape[1])
        )
        if (absent := np.isnan(logs)).any():
            self.order = np.lexsort(n := design.samples_in @ ~absent)
            logs, n = logs[:, self.order], n[:, self.order]
            changes = np.flatnonzero((n[:, 1:] != n[:, :-1]).any(axis=0)) + 1
        self.n, self.statistics = n, np.ascontiguousarray(hierarchy.statistics(logs))
        ends = np.r_[0, changes, n.shape[1]]
        starts = np.concatenate([np.arange(*pair, RUN) for pair in pairwise(ends)])
        self._runs = np.column_stack([starts, np.r_[starts[1:], ends[-1]]])
        self._counts = np.ascontiguousarray(n[:, starts].T)
        self._parts_in = design.blocks_in if hierarchy.by_block else np.eye(len(design.patterns))

    @cached_property
    def coordinates(self) -> "Coordinates":
        """The layout of `theta`. Any start has the parameters' names and shapes."""
        return Coordinates(self.hierarchy.real, self.hierarchy.start(Spread(np.zeros(1), 1.0)))

    @cached_property
    def places(self) -> Array:
        """Each gene's position in the likelihood's own order."""
        return np.argsort(self.order)

    def evaluate(self, theta: Array, log_shares: Array, threads: bool = False) -> Evaluation:
        """Evaluate at packed parameters and log shares (pattern,), with genes in `order`."""
        hierarchy, genes = self.hierarchy, len(self.order)
        found = Evaluation(
            np.empty(genes),
            np.empty((len(log_shares), genes)),
            np.empty((len(self._runs), len(theta))),
        )

        def work(runs: slice) -> None:
            layout = (
                self._runs[runs],
                self._counts[runs],
                hierarchy.design.blocks_in,
                self._parts_in,
            )
            job = Pass(
                *layout, log_shares, found.probabilities, found.by_gene, found.gradient[runs]
            )
            type(hierarchy).kernel(theta, hierarchy.grid, self.statistics, job)

        if threads and hierarchy.heavy:
            step = -(-len(self._runs) // thread_count())
            in_threads(work, slices(len(self._runs), step))
        else:
            work(slice(None))
        return Evaluation(found.by_gene, found.probabilities, found.gradient.sum(axis=0))

    def compiled(self) -> tuple[int, Array, Array, tuple[Array, ...]]:
        """Give the kernel's address, the grid, the statistics, and the first fields of a `Pass`."""
        from zoo.inference.native import locate

        hierarchy, row, table = self.hierarchy, np.empty(2), np.empty((2, 2))
        layout = (self._runs, self._counts, hierarchy.design.blocks_in, self._parts_in)
        job = Pass(*layout, row, table, row, table)
        address = locate(type(hierarchy).kernel, row, hierarchy.grid, self.statistics, job)[0]
        return address, hierarchy.grid, self.statistics, layout

    def at(self, values: Values, threads: bool = True) -> Evaluation:
        """Evaluate at named parameters and `shares`, with the genes in the order given."""
        log_shares = np.log(np.maximum(values["shares"], 1e-300))
        found = self.evaluate(self.coordinates.pack(values), log_shares, threads)
        return Evaluation(
            found.by_gene[self.places], found.probabilities[:, self.places], found.gradient
        )


def shares_of(values: Values) -> Array:
    """Compute the patterns' shares (..., pattern) from `p_change` and any `split`."""
    changed = np.asarray(values["p_change"])[..., None]
    return np.concatenate([1 - changed, changed * values.get("split", 1)], axis=-1)


class Coordinates:
    """A hierarchy's parameters as one vector, with the positive ones in logs, as PyMC has them."""

    def __init__(self, real: Sequence[str], like: Values) -> None:
        self.shapes = {name: np.shape(value) for name, value in like.items()}
        self.names = np.repeat(list(like), [np.size(value) for value in like.values()])
        self.positive = ~np.isin(self.names, real)

    def pack(self, values: Values) -> Array:
        """Join named parameters into an unconstrained vector, (parameter,)."""
        flat = np.concatenate([np.ravel(values[name]) for name in self.shapes], dtype=float)
        return np.log(flat, out=flat, where=self.positive)

    def unpack(self, theta: Array) -> dict[str, Any]:
        """Split unconstrained vectors (..., parameter) into named parameters."""
        flat = np.exp(theta, out=theta.copy(), where=self.positive)
        return {
            name: flat[..., self.names == name].reshape(theta.shape[:-1] + shape)
            for name, shape in self.shapes.items()
        }
