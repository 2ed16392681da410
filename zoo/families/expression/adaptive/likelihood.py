"""The adaptive model's likelihood for particular genes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit

from zoo.common.threads import in_threads
from zoo.common.types import Array
from zoo.families.expression.adaptive import density
from zoo.families.expression.adaptive.hierarchy import Adaptive
from zoo.families.expression.hierarchies.base import Spread, Values
from zoo.families.expression.likelihood import Coordinates, Evaluation
from zoo.inference.prior_densities import from_ratios, to_ratios

GENES_AT_ONCE = 2560  # a thread's job
WIDEST_DRIFT = 1e3  # beyond that of any prior


@dataclass(frozen=True, eq=False)
class Positions:
    """The parameters as one unconstrained vector, as the kernels and PyMC have them."""

    hierarchy: Adaptive
    drifts: Array  # (2, T): the ends of the drift's range

    @cached_property
    def shared(self) -> Coordinates:
        """The layout of the parameters that all tests share."""
        return Coordinates(self.hierarchy.real, self.hierarchy.start(Spread(np.zeros(1), 1.0)))

    @cached_property
    def layout(self) -> density.Layout:
        """Where the rest lie."""
        tests, count = self.drifts.shape[1], len(self.hierarchy.coords["size"])
        drift, sizes, share, split = len(self.shared.names) + tests * np.cumsum(
            [0, 1, count - 1, 1]
        )
        return density.Layout(drift, sizes, share, split, self.hierarchy.least_ratio, self.drifts)

    def pack(self, values: Values) -> Array:
        """Join named parameters, with the patterns' `shares`, into a position."""
        low, high = self.drifts
        shares = np.maximum(np.reshape(values["shares"], (len(low), -1)), 1e-300)
        return np.r_[
            self.shared.pack(values),
            logit((values["drift"] - low) / (high - low)),
            to_ratios(np.maximum(values["size_weights"], 1e-300)).ravel(),
            np.log(shares[:, 1:].sum(axis=1) / shares[:, 0]),
            to_ratios(shares[0, 1:]),
        ]

    def unpack(self, position: Array) -> dict[str, Any]:
        """Split positions (..., parameter) into the declaration's free variables."""
        (low, high), shape = self.drifts, position.shape[:-1] + self.hierarchy.by_test
        shared, drift, sizes, share, split = np.split(position, self.layout[:4], axis=-1)
        return self.shared.unpack(shared) | {
            "drift": (low + (high - low) * expit(drift)).reshape(shape),
            "size_weights": from_ratios(sizes.reshape(*shape, -1)),
            "p_change": expit(share).reshape(shape),
            **({"split": from_ratios(split)} if split.shape[-1] else {}),
        }


class AdaptiveLikelihood:
    """The marginal likelihood of normalised natural logs (samples, genes)."""

    def __init__(self, hierarchy: Adaptive, logs: Array) -> None:
        self.hierarchy = hierarchy
        self.genes, self.unseen = hierarchy.reduce(logs)
        self.summary = hierarchy.summarise(self.genes, self.unseen)
        tests = len(hierarchy.hypotheses.contrasts)
        self._any_drift = Positions(hierarchy, np.repeat([[0.0], [WIDEST_DRIFT]], tests, axis=1))

    def at(self, values: Values, threads: bool = True) -> Evaluation:
        """Evaluate at named parameters and `shares`. The probabilities are (T, H, gene)."""
        position = self._any_drift.pack(values)
        return self.evaluate(position, self._any_drift.layout, threads=threads)[0]

    def evaluate(
        self, position: Array, layout: density.Layout, outer: bool = False, threads: bool = True
    ) -> tuple[Evaluation, Array]:
        """Evaluate at a position and, if asked, sum the `outer` products of the centred scores."""
        genes, terms = len(self.genes.level), self.hierarchy.terms

        def work(first: int) -> tuple[Array, ...]:
            size = min(GENES_AT_ONCE, genes - first)
            out = density.scores_for(first, size, len(position), self.summary)
            density.fill_scores(position, layout, terms, self.summary, out)
            products = out.scores @ out.scores.T if outer else np.zeros(())
            return out.by_gene, out.chances, out.scores.sum(axis=1), products

        firsts = range(0, genes, GENES_AT_ONCE)
        parts = in_threads(work, firsts) if threads else map(work, firsts)
        by_gene, chances, gradients, products = zip(*parts, strict=True)
        joined = np.concatenate(by_gene), np.concatenate(chances, axis=-1)
        gradient = np.sum(gradients, axis=0)
        centred = np.sum(products, axis=0) - np.outer(gradient, gradient) / genes
        return Evaluation(*joined, gradient), centred
