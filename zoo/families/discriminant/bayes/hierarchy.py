"""The posterior of the hierarchical covariance, by collapsed Gibbs sampling.

For features divided by their `unit`, with each strength s standing for s + p + 1 degrees of
freedom, and each distribution given by its mean:

    common       ~  InverseWishart(diagonal_strength, diag(variances))
    centre_g     ~  Wishart(group_strength, common)
    covariance_c ~  InverseWishart(class_strength_c, class_scale_c x centre_g)

Each level is conjugate to the one below. So a level's strength is updated with its matrix
integrated out, and the matrix is then drawn exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from zoo.common.types import Array
from zoo.inference.priors import Prior

TUNE = 60  # sweeps, by which the chains have forgotten their start
POINTS, SPACINGS = 10, (0.03, 0.7)  # of the lattices on which the logs of strengths move


def hyperpriors(p: int, n_groups: int) -> dict[str, Prior]:
    """Give the default priors of the hyperparameters. Strengths are in cases."""
    strength = Prior("LogNormal", mu=np.log(2 * p + 4), sigma=1.5)
    priors = {
        "variances": Prior("Gamma", alpha=2, beta=2),
        "diagonal_strength": strength,
        "group_strength": Prior("LogNormal", mu=np.log(lone_group_strength(p)), sigma=1),
        "class_strength": strength,
        "class_scale": Prior("LogNormal", mu=0, sigma=1),
    }
    if n_groups == 1:
        del priors["group_strength"]
    return priors


def lone_group_strength(p: int) -> float:
    """Give the strength of a single group, which the data cannot tell from the diagonal's."""
    return 4.0 * p + 8


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The classes' `scatter` (C, p, p) in units, its degrees of freedom, and their groups."""

    scatter: Array
    df: Array
    group: Array
    priors: Mapping[str, Prior]  # like `hyperpriors`, with any numbers

    @property
    def thinning(self) -> int:
        """Sweeps for each draw: more where few cases leave the levels to hold each other back."""
        p, per_group = self.scatter.shape[-1], np.bincount(self.group).min()
        least = 1 if per_group > 10 else 3 if per_group > 1 else 6
        return int(np.clip(18 * p / self.df.sum(), least, 10))

    def sample(
        self, chains: int, draws: int, rng: np.random.Generator, tune: int = TUNE, thin: int = 1
    ) -> dict[str, Array]:
        """Draw the hyperparameters, `common`, `centres` and `precisions` (chain, draw, ...)."""
        sweeps = _Chains(self, chains, rng).sweeps()
        kept = {n: np.empty((chains, draws, *v.shape[1:])) for n, v in next(sweeps).items()}
        for sweep, state in zip(range(-tune, draws * thin), sweeps, strict=False):
            for name, values in state.items() if sweep >= 0 else ():
                kept[name][:, sweep // thin] = values
        return kept


class _Level:
    """Matrices that are Wishart with inverse scale `rate` x root root', and see `seen` of `df`."""

    def __init__(self, inverse_root: Array, seen: Array, df: Array) -> None:
        eigenvalues, axes = np.linalg.eigh(inverse_root @ seen @ inverse_root.mT)
        self.eigenvalues, self.axes, self.df = eigenvalues.clip(0), inverse_root.mT @ axes, df
        self.p = seen.shape[-1]

    def log_marginal(self, strength: Array, rate: Array) -> Array:
        """Compute the log likelihood with the matrices integrated out, but for a constant."""
        half = (strength[..., None] + 2 + np.arange(self.p)) / 2
        gammas = (gammaln(half + self.df[..., None] / 2) - gammaln(half)).sum(axis=-1)
        spread = np.log1p(self.eigenvalues / rate[..., None]).sum(axis=-1)
        return gammas - (self._total(strength) * spread + self.df * self.p * np.log(rate)) / 2

    def draw(self, strength: Array, rate: Array, rng: np.random.Generator) -> Array:
        """Draw square roots of the matrices, by Bartlett's decomposition."""
        factor = np.tril(rng.standard_normal(self.axes.shape), -1)
        degrees = self._total(strength)[..., None] - np.arange(self.p)
        factor[..., *np.diag_indices(self.p)] = np.sqrt(rng.chisquare(degrees))
        return self.axes / np.sqrt(rate[..., None] + self.eigenvalues)[..., None, :] @ factor

    def _total(self, strength: Array) -> Array:
        return strength + self.p + 1 + self.df


class _Chains:
    """The state of several chains, which is updated a level at a time."""

    def __init__(self, model: Hierarchy, chains: int, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        n_classes, self.p = model.scatter.shape[:2]
        self.in_group = (model.group == np.arange(model.group.max() + 1)[:, None]).astype(float)
        pooled = (model.scatter.sum(axis=0) + self.p * np.eye(self.p)) / (model.df.sum() + self.p)
        root = np.linalg.cholesky(pooled)
        self.centre_roots = np.tile(root, (chains, len(self.in_group), 1, 1))
        self.common_whitener = np.tile(np.linalg.inv(root), (chains, 1, 1))
        self.variances, self.class_scale = np.ones((chains, self.p)), np.ones((chains, n_classes))
        self.class_strength = 2 * self.p * rng.lognormal(size=(chains, n_classes))
        self.diagonal_strength = 2 * self.p * rng.lognormal(size=chains)
        self.group_strength = np.full(chains, lone_group_strength(self.p))

    def sweeps(self) -> Iterator[dict[str, Array]]:
        """Yield the state after each sweep, for ever."""
        while True:
            precisions = self._update_classes()
            self._update_centres(precisions)
            self._update_common()
            self._rescale()
            yield {name: getattr(self, name) for name in self.model.priors} | {
                "common": np.linalg.inv(self.common_whitener.mT @ self.common_whitener),
                "centres": self.centre_roots @ self.centre_roots.mT,
                "precisions": precisions,
            }

    def _update_classes(self) -> Array:
        whiteners = np.linalg.inv(self.centre_roots)[:, self.model.group]
        level = _Level(whiteners, self.model.scatter, self.model.df)

        def density(strength: Array, scale: Array) -> Array:
            priors = self._prior("class_strength", strength) + self._prior("class_scale", scale)
            return level.log_marginal(strength, strength * scale) + priors

        # Many cases fix the mean precision, and few the mean covariance: the ridge lies between.
        strength, scale = self.class_strength, self.class_scale
        tilt = -self.rng.random(scale.shape) * (self.rng.random(scale.shape) < 0.5)
        step = self._move(lambda t: density(strength * t, scale * t**tilt), scale.shape)
        strength, scale = strength * step, scale * step**tilt
        step = self._move(lambda t: density(strength, scale * t), scale.shape, shorter=3)
        self.class_strength, self.class_scale = strength, scale * step
        roots = level.draw(strength, strength * self.class_scale, self.rng)
        return roots @ roots.mT

    def _update_centres(self, precisions: Array) -> None:
        weights = self.in_group * (self.class_strength * self.class_scale)[:, None]
        seen = (weights @ precisions.reshape(*precisions.shape[:2], -1)).reshape(
            self.centre_roots.shape
        )
        df = (self.class_strength + self.p + 1) @ self.in_group.T
        level = _Level(np.linalg.inv(self.common_whitener.mT)[:, None], seen, df)

        def density(strength: Array) -> Array:
            each = level.log_marginal(strength[..., None], strength[..., None] + self.p + 1)
            return each.sum(axis=-1) + self._prior("group_strength", strength)

        strength = self.group_strength
        if "group_strength" in self.model.priors:
            self.group_strength = strength * self._move(lambda t: density(strength * t), len(df))
        own = self.group_strength[:, None]
        self.centre_roots = level.draw(own, own + self.p + 1, self.rng)

    def _update_common(self) -> None:
        df, old = self.group_strength + self.p + 1, self.diagonal_strength
        seen = df[:, None, None] * (self.centre_roots @ self.centre_roots.mT).sum(axis=1)
        whitener = np.eye(self.p) / np.sqrt(self.variances)[:, None]
        level = _Level(whitener, seen, df * len(self.in_group))

        # A weak prior's strength trades against the size of `common`, and so against the scales.
        tilt = self.rng.choice([0, 0.5, 1], len(old))

        def density(t: Array) -> Array:
            scales = self._prior("class_scale", self.class_scale / (t**tilt)[..., None])
            priors = self._prior("diagonal_strength", old * t) + scales.sum(axis=-1)
            return level.log_marginal(old * t, old * t / t**tilt) + priors

        step = self._move(density, len(old))
        self.diagonal_strength = new = old * step
        self.common_whitener = level.draw(new, new / step**tilt, self.rng).mT
        self._enlarge(step**tilt)
        prior, precisions = self.model.priors["variances"], (self.common_whitener**2).sum(axis=-2)
        shape = prior["alpha"] + (new[:, None] + self.p + 1) / 2
        self.variances = self.rng.gamma(shape, 1 / (prior["beta"] + new[:, None] * precisions / 2))

    def _rescale(self) -> None:
        """Trade the classes' scales against the levels above, which only the priors can tell."""
        prior = self.model.priors["variances"]

        def density(t: Array) -> Array:
            variances, scales = self.variances * t[..., None], self.class_scale / t[..., None]
            gamma = prior["alpha"] * np.log(variances) - prior["beta"] * variances
            return gamma.sum(axis=-1) + self._prior("class_scale", scales).sum(axis=-1)

        step = self._move(density, len(self.variances), shorter=2)
        self.variances = self.variances * step[:, None]
        self._enlarge(step)

    def _enlarge(self, factor: Array) -> None:
        """Multiply `common` and the centres by a factor (chains,), and divide the scales by it."""
        self.class_scale = self.class_scale / factor[:, None]
        self.centre_roots = self.centre_roots * np.sqrt(factor)[:, None, None, None]
        self.common_whitener = self.common_whitener / np.sqrt(factor)[:, None, None]

    def _prior(self, name: str, values: Array) -> Array:
        """Compute the log density of the logs of lognormal values, but for a constant."""
        prior = self.model.priors[name]
        return -(((np.log(values) - prior["mu"]) / prior["sigma"]) ** 2) / 2

    def _move(
        self, density: Callable[[Array], Array], shape: int | tuple[int, ...], shorter: float = 1
    ) -> Array:
        """Draw factors by which to multiply, by a Gibbs step on a lattice of their logs.

        The present value takes a random place in the lattice, which makes the step exact.
        """
        least, most = np.log(SPACINGS)
        spacing = np.exp(self.rng.uniform(least, most, shape)) / shorter
        places = np.subtract.outer(np.arange(POINTS), self.rng.integers(POINTS, size=shape))
        factors = np.exp(places * spacing)
        chosen = (density(factors) + self.rng.gumbel(size=factors.shape)).argmax(axis=0)
        return np.take_along_axis(factors, chosen[None], axis=0)[0]
