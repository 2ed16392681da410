"""Whether a posterior can be trusted, in figures and in words."""

import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any

import arviz as az
import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from zoo.core.posterior import MIN_ESS, evenly
from zoo.core.types import Array
from zoo.core.words import counted, listing

MAX_RHAT = 1.01
MODE_GAP = 6  # chains this many of their own standard deviations apart have not met


@dataclass(frozen=True)
class Check:
    """One figure against its bar, and what to do if it fails."""

    name: str
    found: str
    wanted: str
    passed: bool
    advice: str


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """The worst of each diagnostic over all parameters, and the verdict."""

    max_rhat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    max_pareto_k: float
    modes: list[list[int]]  # the chains, grouped by the mode that they sampled
    sampling: list[Check]
    influence: Check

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
        if not self.converged:
            advice = " ".join(check.advice for check in self.sampling if not check.passed)
            return f"The sampler did NOT converge: do not rely on this posterior. {advice}"
        figures = (
            f"R-hat at most {self.max_rhat:.3f}, at least "
            f"{min(self.min_ess_bulk, self.min_ess_tail):,.0f} effective draws, no divergences"
        )
        if len(self.sampling) == 1:
            figures = f"{self.sampling[0].found} exact, independent draws"
        if self.passed:
            return f"The posterior passes every check: {figures}, Pareto k {self.influence.found}."
        return f"The sampler converged ({figures}), but Pareto k is {self.influence.found}."

    def __repr__(self) -> str:
        return self.verdict


def leave_one_out(idata: xr.DataTree) -> Any:
    """PSIS-LOO. Its warnings about Pareto k are left to `diagnose`, which names the units."""
    log_likelihood = idata["log_likelihood"].to_dataset()
    with warnings.catch_warnings(action="ignore"):
        few = log_likelihood["observed"][:, :, :50]
        efficiency = az.ess(np.exp(few - few.max(["chain", "draw"])), method="mean", relative=True)
        return az.loo(
            xr.DataTree.from_dict({"log_likelihood": log_likelihood}),
            pointwise=True,
            reff=float(np.clip(np.nan_to_num(np.nanmean(efficiency), nan=1), 0.1, 1)),
        )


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


def diagnose(idata: xr.DataTree, loo: Any) -> Diagnostics:
    """Judge a posterior by the bars of Vehtari et al. (2021, 2024)."""
    names, draws = scalars(idata["posterior"].to_dataset())
    exact = idata["sample_stats"].attrs.get("sampler") == "exact"
    if exact:  # the figures are then only for the record
        shown = evenly(len(names), 50)
        names, draws = [names[i] for i in shown], draws[..., shown]
    labelled = xr.DataArray(draws, dims=("chain", "draw", "element"))
    # One chain is judged by its two halves.
    half = draws.shape[1] // 2
    halves = xr.concat([labelled[:, :half], labelled[:, -half:]], "chain")
    with warnings.catch_warnings(action="ignore"):
        rhat = np.nan_to_num(az.rhat(labelled if len(draws) > 1 else halves), nan=np.inf)
        bulk = np.nan_to_num(az.ess(labelled, method="bulk"))
        tail = np.nan_to_num(az.ess(labelled, method="tail", prob=(0.05, 0.95)))
    divergences = int(idata["sample_stats"]["diverging"].sum())
    modes = _modes(draws)
    groups = " against ".join(f"({listing(chains)})" for chains in modes)

    sampling = [
        Check(
            "Modes",
            str(len(modes)),
            "1",
            len(modes) == 1,
            f"The chains sit in different modes, {groups}, which more draws will not join: try a "
            "simpler model or tighter priors.",
        ),
        Check(
            "R-hat",
            f"{rhat.max():.3f}",
            f"at most {MAX_RHAT}",
            bool(rhat.max() <= MAX_RHAT),
            f"The chains disagree on {names[rhat.argmax()]} (R-hat {rhat.max():.3f}, above "
            f"{MAX_RHAT}): take more draws.",
        ),
        _enough("Bulk", bulk, names, draws.shape[1]),
        _enough("Tail", tail, names, draws.shape[1]),
        Check(
            "Divergences",
            f"{divergences:,}",
            "0",
            divergences == 0,
            f"{counted(divergences, 'draw')} diverged, so part of the posterior may be missed: "
            "raise target_accept to 0.99, or tighten the priors.",
        ),
    ]
    if exact:
        size = draws[..., 0].size
        advice = f"There are only {size:,} draws, short of {MIN_ESS}: take more."
        sampling = [
            Check("Independent draws", f"{size:,}", f"at least {MIN_ESS}", size >= MIN_ESS, advice)
        ]
    pareto_k = np.nan_to_num(loo.pareto_k.to_numpy(), nan=np.inf, posinf=np.inf)
    return Diagnostics(
        max_rhat=float(rhat.max()),
        min_ess_bulk=float(bulk.min()),
        min_ess_tail=float(tail.min()),
        divergences=divergences,
        max_pareto_k=float(pareto_k.max()),
        modes=modes,
        sampling=sampling,
        influence=_influence(pareto_k, loo),
    )


def pointwise_note(idata: xr.DataTree) -> str:
    """What was left out of the pointwise log-likelihood to save memory, if anything."""
    kept, unit = idata["log_likelihood"], idata["log_likelihood"].attrs["unit"]
    draws, units = idata["posterior"].sizes["draw"], int(kept.attrs["total_units"])
    parts = []
    if kept.sizes["draw"] < draws:
        parts.append(f"{kept.sizes['draw']:,} of each chain's {draws:,} draws")
    if kept.sizes[unit] < units:
        parts.append(f"{kept.sizes[unit]:,} of the {counted(units, unit)}")
    return f"Leave-one-out figures use {listing(parts)}, evenly spaced." if parts else ""


def _enough(part: str, ess: Array, names: list[str], draws: int) -> Check:
    needed = int(np.ceil(1.5 * draws * MIN_ESS / max(ess.min(), 1) / 100)) * 100
    return Check(
        f"{part} effective draws",
        f"{ess.min():,.0f}",
        f"at least {MIN_ESS}",
        bool(ess.min() >= MIN_ESS),
        f"{names[ess.argmin()]} has {ess.min():,.0f} effective draws in the {part.lower()}, short "
        f"of {MIN_ESS}: try draws={needed}.",
    )


def _influence(pareto_k: Array, loo: Any) -> Check:
    unit = loo.pareto_k.dims[0]
    worst_first = np.argsort(-pareto_k)[: (pareto_k > loo.good_k).sum()]
    labels = listing(loo.pareto_k[unit].to_numpy()[worst_first])
    found = f"up to {pareto_k.max():.2f}"
    if (first := getattr(loo, "influence_pareto_k", None)) is not None:
        moved = listing(first[unit].to_numpy()[first.to_numpy() > loo.good_k])
        found += f", after moment matching for the influential {unit} {moved}"
    return Check(
        "Pareto k",
        found,
        f"at most {loo.good_k:.2f}",
        len(worst_first) == 0,
        f"Pareto k is above {loo.good_k:.2f} for {counted(len(worst_first), unit)} ({labels}): "
        "each sways the posterior, and leave-one-out comparisons are unreliable. Check those data, "
        "or try a more flexible model.",
    )


def _modes(draws: Array) -> list[list[int]]:
    """Group the chains whose draws overlap in every parameter."""
    low, centre, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=1)
    spread = (high - low) / 2
    apart = np.abs(centre[:, None] - centre) > MODE_GAP * np.maximum(spread[:, None], spread)
    count, mode = connected_components(~apart.any(axis=-1))
    return [np.flatnonzero(mode == m).tolist() for m in range(count)]
