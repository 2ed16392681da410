"""Band-transition sequences as Markov chains along the chromosome (Kirby 1990, 9.3).

Each class, segment and context has its own probabilities of the next code. Their prior is
Dirichlet, about the codes' overall shares, and is worth `strength` chromosomes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.families.karyotype.classes import CLASSES

STRENGTHS = (1e-2, 1e4)
MOST_PROBABILITIES = 30_000_000


@dataclass(frozen=True)
class BandModel:
    """What a segment's codes depend on."""

    order: int  # the earlier segments on which one depends
    joint: bool  # whether a segment's features are taken together


BAND_MODELS = {
    "independent": BandModel(0, False),  # eq. 9.1
    "chain": BandModel(1, False),  # 9.2
    "pairs": BandModel(0, True),  # 9.3
    "pair-chain": BandModel(1, True),  # 9.4
    "second-order": BandModel(2, False),  # 9.5
}


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """The transition counts of one band feature, or of all together."""

    features: list[int]
    levels: list[int]
    order: int
    counts: Array  # (classes, segments, contexts, symbols)

    def steps(self, codes: Array) -> tuple[Array, Array, Array]:
        """Return each segment's position, context and symbol (n, segments). Earlier codes are 0."""
        size, segments = self.counts.shape[-1], codes.shape[1]
        symbols = np.ravel_multi_index(tuple(codes.T[self.features]), self.levels, mode="clip").T
        padded = np.pad(symbols, [(0, 0), (self.order, 0)])
        contexts = 0 * symbols + sum(
            padded[:, h : h + segments] * size**h for h in range(self.order)
        )
        return np.arange(segments), contexts, symbols

    @cached_property
    def base(self) -> Array:
        """The Dirichlet prior's mean (symbols,): the symbols' overall shares."""
        pooled = self.counts.sum(axis=(0, 1, 2)) + 1
        return pooled / pooled.sum()

    @cached_property
    def seen(self) -> Array:
        """The rows of counts that are not empty."""
        return self.counts[self.counts.any(axis=-1)]

    def probabilities(self, strength: float, floor: bool = False) -> Array:
        """Estimate transition probabilities, shaped as `counts`, by posterior mean or rounding."""
        totals = self.counts.sum(axis=-1, keepdims=True)
        if floor:  # 9.5.1: whole percentages, and at least one
            return np.maximum(np.floor(100 * self.counts / np.maximum(totals, 1) + 0.5), 1) / 100
        return (self.counts + strength * self.base) / (totals + strength)

    def log_marginal(self, strength: Array) -> Array:
        """Compute the Dirichlet-multinomial log probability of the sequences, for each strength.

        Each distinct count is evaluated once, which on a grid of 600 strengths is about 40 times
        as fast as `scipy.stats.dirichlet_multinomial`. There is no multinomial coefficient.
        """
        rows, symbols = self.seen.nonzero()
        (n, symbol), times = np.unique(
            [self.seen[rows, symbols], symbols], axis=1, return_counts=True
        )
        totals, repeats = np.unique(self.seen.sum(axis=1), return_counts=True)
        whole = np.asarray(strength)[..., None]
        part = whole * self.base[symbol]
        return (gammaln(part + n) - gammaln(part)) @ times - (
            gammaln(whole + totals) - gammaln(whole)
        ) @ repeats


@dataclass(frozen=True, eq=False)
class Bands:
    """The independent Markov chains of a band model."""

    chains: list[MarkovChain]

    @classmethod
    def count(cls, model: str, levels: list[int], codes: Array, truth: Array) -> Self:
        """Count the transitions in codes (n, segments, band features) of known classes (n,)."""
        form, every, chains = BAND_MODELS[model], list(range(len(levels))), []
        for features in [every] if form.joint and every else [[j] for j in every]:
            size = int(np.prod(own := [levels[j] for j in features]))
            shape = (len(CLASSES), codes.shape[1], size**form.order, size)
            if np.prod(shape, dtype=float) > MOST_PROBABILITIES:
                raise DataError(f"The {model} model is too large for {size} codes. Try 'chain'.")
            chain = MarkovChain(features, own, form.order, np.zeros(shape, dtype=np.int32))
            np.add.at(chain.counts, (truth[:, None], *chain.steps(codes)), 1)
            chains.append(chain)
        return cls(chains)

    def log_marginal(self, strength: Array | float) -> Array:
        """Compute the log marginal likelihood of all the chains, for each strength."""
        return np.sum([chain.log_marginal(np.asarray(strength)) for chain in self.chains], axis=0)

    def best_strength(self) -> float:
        """Estimate the prior's strength by maximum marginal likelihood."""

        def loss(log_strength: float) -> float:
            return -float(self.log_marginal(np.exp(log_strength)))

        found = minimize_scalar(loss, bounds=np.log(STRENGTHS), options={"xatol": 1e-7})
        return float(np.exp(found.x))

    def log_tables(self, strength: float, floor: bool) -> list[Array]:
        """Tabulate each chain's log probabilities (segments, contexts, symbols, classes)."""
        tables = (np.log(chain.probabilities(strength, floor)) for chain in self.chains)
        return [np.ascontiguousarray(np.moveaxis(table, 0, -1)) for table in tables]

    def log_probabilities(self, codes: Array, tables: list[Array]) -> Array:
        """Compute the log probability (n, classes) of codes (n, segments, band features)."""
        total = np.zeros((len(codes), len(CLASSES)))
        for chain, table in zip(self.chains, tables, strict=True):
            segments, contexts, symbols = chain.steps(codes)
            for s in segments:
                total += table[s, contexts[:, s], symbols[:, s]]
        return total

    def left_out(self, codes: Array, truth: Array, strengths: Array) -> Array:
        """Compute leave-one-out log probabilities (strengths, n) of the counted sequences."""
        total, strength = np.zeros((len(strengths), len(codes))), strengths[:, None]
        for chain in self.chains:
            segments, contexts, symbols = chain.steps(codes)
            for s in segments:
                row, symbol = chain.counts[truth, s, contexts[:, s]], symbols[:, s]
                others = row[np.arange(len(row)), symbol] - 1 + strength * chain.base[symbol]
                total += np.log(others / (row.sum(axis=1) - 1 + strength))
        return total

    def draw(self, truth: Array, strength: float, rng: np.random.Generator) -> Array:
        """Simulate codes (n, segments, band features) for chromosomes of these classes (n,)."""
        parts: list[Array] = []
        for chain in self.chains:
            table, size = chain.probabilities(strength).cumsum(axis=-1), len(chain.base)
            symbols, context = np.zeros((len(truth), table.shape[1]), dtype=int), 0 * truth
            for s in range(table.shape[1]):
                symbols[:, s] = (table[truth, s, context, :-1] < rng.random((len(truth), 1))).sum(1)
                context = (context + symbols[:, s] * size**chain.order) // size
            parts += np.unravel_index(symbols, chain.levels)
        return np.stack(parts, axis=-1)
