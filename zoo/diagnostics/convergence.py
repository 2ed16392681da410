"""Whether a posterior can be trusted, in figures and in words."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from zoo.common.chunks import chunks, thin_indices
from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.diagnostics.rhat import effective_size, rhat_and_ess, split_chains
from zoo.inference.draws import MIN_ESS
from zoo.numerics.psis import good_k, pareto_k

UNITS_AT_ONCE = 1000  # spares a copy of the whole log-likelihood
MAX_RHAT = 1.01
MODE_GAP = 6  # chains this many of their own standard deviations apart have not met


@dataclass(frozen=True)
class Criterion:
    """One figure against its bar, and what to do if it fails."""

    name: str
    found: str
    wanted: str
    passed: bool
    advice: str


@dataclass(frozen=True, eq=False)
class Influence:
    """Each unit's Pareto k: at `first`, and after any moment matching."""

    unit: str
    labels: Array
    first: Array
    pareto_k: Array
    good_k: float

    def check(self) -> Criterion:
        """Judge the highest k against its bar."""
        k, found = self.pareto_k, f"up to {self.pareto_k.max():.2f}"
        worst = self.labels[np.argsort(-k)[: (k > self.good_k).sum()]]
        if len(mended := self.labels[(self.first > self.good_k) & (k <= self.good_k)]):
            which = counted(len(mended), f"influential {self.unit}")
            found += f", after moment matching for {which} ({listing(mended)})"
        return Criterion(
            "Pareto k",
            found,
            f"at most {self.good_k:.2f}",
            len(worst) == 0,
            f"Pareto k is above {self.good_k:.2f} for {counted(len(worst), self.unit)} "
            f"({listing(worst)}): each sways the posterior, and leave-one-out comparisons are "
            "unreliable. Check those data, try a more flexible model, or compare by folds.",
        )


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """The worst of each diagnostic over all parameters, and the verdict."""

    max_rhat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    max_pareto_k: float
    modes: list[list[int]]  # the chains, grouped by the mode that they sampled
    sampling: list[Criterion]
    influence: Criterion
    _figures: str
    _approximate: bool

    @property
    def converged(self) -> bool:
        """Whether the draws represent the posterior."""
        return all(check.passed for check in self.sampling)

    @property
    def passed(self) -> bool:
        """Whether, besides, no single unit sways the posterior (Pareto k)."""
        return self.converged and self.influence.passed

    @property
    def verdict(self) -> str:
        """Whether the draws can be trusted and, if not, what to try."""
        if not self.converged:
            advice = " ".join(check.advice for check in self.sampling if not check.passed)
            failure = "The sampler did NOT converge"
            if self._approximate:
                failure = "The Laplace approximation can NOT be trusted"
            return f"{failure}: do not rely on this posterior. {advice}"
        k = self.influence.found
        if self.passed:
            return f"The posterior passes every check of its draws: {self._figures}, Pareto k {k}."
        success = "approximation holds" if self._approximate else "sampler converged"
        return f"The {success} ({self._figures}), but Pareto k is {k}."

    def __repr__(self) -> str:
        return self.verdict


def efficiency(idata: xr.DataTree) -> float:
    """Estimate the relative efficiency of the draws, from the first units' likelihoods."""
    few = np.moveaxis(idata["log_likelihood"]["observed"].to_numpy()[..., :50], -1, 0)
    sizes = effective_size(split_chains(np.exp(few - few.max(axis=(1, 2), keepdims=True))))
    return float(np.clip(np.nan_to_num(sizes.mean() / few[0].size, nan=1), 0.1, 1))


def influence_of(idata: xr.DataTree) -> Influence:
    """Compute each unit's Pareto k from the pointwise log-likelihood."""
    values = idata["log_likelihood"]["observed"]
    logs, share = values.to_numpy().reshape(-1, values.shape[-1]).T, efficiency(idata)
    k = np.concatenate([pareto_k(-some, share) for some in chunks(logs, UNITS_AT_ONCE)])
    unit = str(values.dims[-1])
    return Influence(unit, values[unit].to_numpy(), k, k, good_k(logs.shape[1]))


def element_names(variable: Any) -> list[str]:
    """`means[1, CD4]` and so on, in the order of the flattened variable."""
    places = product(*(variable[dim].to_numpy().astype(str) for dim in variable.dims[2:]))
    return [f"{variable.name}[{', '.join(place)}]" if place else variable.name for place in places]


def scalars(dataset: xr.Dataset) -> tuple[list[str], Array]:
    """Every element of every variable that varies: its name, and draws (chain, draw, element)."""
    names = [name for variable in dataset.values() for name in element_names(variable)]
    flat = [variable.to_numpy().reshape(*variable.shape[:2], -1) for variable in dataset.values()]
    draws = np.concatenate(flat, axis=-1)
    varies = ~(draws == draws[0, 0]).all(axis=(0, 1))
    keep = varies if varies.any() else ~varies  # a sampler that never moved must still fail
    return [name for name, kept in zip(names, keep, strict=True) if kept], draws[..., keep]


def diagnose(idata: xr.DataTree, influence: Influence) -> Diagnostics:
    """Judge a posterior by the bars of Vehtari et al. (2021, 2024)."""
    names, draws = scalars(idata["posterior"].to_dataset())
    about, size = idata["sample_stats"].attrs, draws[..., 0].size
    sampler = about.get("sampler", "NUTS")
    if sampler not in ("NUTS", "Gibbs"):  # the figures are then only for the record
        shown = thin_indices(len(names), 50)
        names, draws = [names[i] for i in shown], draws[..., shown]
    found = rhat_and_ess(np.moveaxis(draws, -1, 0))
    rhat = np.nan_to_num(found.rhat, nan=np.inf)
    bulk, tail = np.nan_to_num([found.bulk, found.tail]).clip(
        max=about.get("effective_draws", np.inf)
    )
    divergences = int(idata["sample_stats"]["diverging"].sum())
    modes = _modes(draws)
    groups = " against ".join(f"({listing(chains)})" for chains in modes)

    sampling = [
        Criterion(
            "Modes",
            str(len(modes)),
            "1",
            len(modes) == 1,
            f"The chains sit in different modes, {groups}, which more draws will not join: try a "
            "simpler model or tighter priors.",
        ),
        Criterion(
            "R-hat",
            f"{rhat.max():.3f}",
            f"at most {MAX_RHAT}",
            bool(rhat.max() <= MAX_RHAT),
            f"The chains disagree on {names[rhat.argmax()]} (R-hat {rhat.max():.3f}, above "
            f"{MAX_RHAT}): take more draws.",
        ),
        _enough("Bulk", bulk, names, draws.shape[1]),
        _enough("Tail", tail, names, draws.shape[1]),
        Criterion(
            "Divergences",
            f"{divergences:,}",
            "0",
            divergences == 0,
            f"{counted(divergences, 'draw')} diverged, so part of the posterior may be missed: "
            "raise target_accept to 0.99, or tighten the priors.",
        ),
    ]
    figures = (
        f"R-hat at most {rhat.max():.3f}, at least {min(bulk.min(), tail.min()):,.0f} effective "
        "draws, no divergences"
    )
    if sampler == "exact":
        sampling, figures = _of_exact_draws(size), f"{size:,} exact, independent draws"
    elif sampler == "laplace":
        k, effective = about["pareto_k"], about["effective_draws"]
        sampling = _of_approximation(k, effective, size)
        figures = f"importance weights with k {k:.2f}, {effective:,.0f} effective draws"
    return Diagnostics(
        max_rhat=float(rhat.max()),
        min_ess_bulk=float(bulk.min()),
        min_ess_tail=float(tail.min()),
        divergences=divergences,
        max_pareto_k=float(influence.pareto_k.max()),
        modes=modes,
        sampling=sampling,
        influence=influence.check(),
        _figures=figures,
        _approximate=sampler == "laplace",
    )


def pointwise_note(idata: xr.DataTree) -> str:
    """Say what was left out of the pointwise log-likelihood to save memory, if anything."""
    kept, unit = idata["log_likelihood"], idata["log_likelihood"].attrs["unit"]
    draws, units = idata["posterior"].sizes["draw"], int(kept.attrs["total_units"])
    parts = []
    if kept.sizes["draw"] < draws:
        parts.append(f"{kept.sizes['draw']:,} of each chain's {draws:,} draws")
    if kept.sizes[unit] < units:
        parts.append(f"{kept.sizes[unit]:,} of the {counted(units, unit)}")
    whole = " elpd is scaled to all of them." * (kept.sizes[unit] < units)
    return f"Leave-one-out figures use {listing(parts)}, evenly spaced.{whole}" if parts else ""


def _enough(part: str, ess: Array, names: list[str], draws: int) -> Criterion:
    needed = int(np.ceil(1.5 * draws * MIN_ESS / max(ess.min(), 1) / 100)) * 100
    return Criterion(
        f"{part} effective draws",
        f"{ess.min():,.0f}",
        f"at least {MIN_ESS}",
        bool(ess.min() >= MIN_ESS),
        f"{names[ess.argmin()]} has {ess.min():,.0f} effective draws in the {part.lower()}, short "
        f"of {MIN_ESS}: try draws={needed}.",
    )


def _of_exact_draws(size: int) -> list[Criterion]:
    advice = f"There are only {size:,} draws, short of {MIN_ESS}: take more."
    return [
        Criterion("Independent draws", f"{size:,}", f"at least {MIN_ESS}", size >= MIN_ESS, advice)
    ]


def _of_approximation(k: float, effective: float, size: int) -> list[Criterion]:
    return [
        Criterion(
            "Importance weights' k",
            f"{k:.2f}",
            f"at most {good_k(size):.2f}",
            bool(k <= good_k(size)),
            f"The posterior is too far from normal (the importance weights have k {k:.2f}, above "
            f"{good_k(size):.2f}): leave out `method`.",
        ),
        Criterion(
            "Effective draws",
            f"{effective:,.0f}",
            f"at least {MIN_ESS}",
            bool(effective >= MIN_ESS),
            f"The weights leave {effective:,.0f} effective draws, short of {MIN_ESS}: take more "
            "draws, or leave out `method`.",
        ),
    ]


def _modes(draws: Array) -> list[list[int]]:
    """Group the chains whose draws overlap in every parameter."""
    low, centre, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=1)
    spread = (high - low) / 2
    apart = np.abs(centre[:, None] - centre) > MODE_GAP * np.maximum(spread[:, None], spread)
    linked = ~apart.any(axis=-1)
    for _ in range(len(linked).bit_length()):
        linked = linked @ linked
    return [np.flatnonzero(linked[chain]).tolist() for chain in np.unique(linked.argmax(axis=1))]
