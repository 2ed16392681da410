"""The result of sampling."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from zoo.core.results import Fit, Result, plain
from zoo.core.table import Table
from zoo.core.types import Array

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from zoo.core.diagnostics import Diagnostics, Influence
    from zoo.core.matching import Matched


MIN_ESS = 400
MOST_MATCHED = 5  # more influential units than a few are a sign that the model is wrong


@dataclass(frozen=True, eq=False, repr=False)
class Posterior[F: Fit[Any, Any, Any]](Result):
    """Draws from the posterior (`idata`), and the fast fit that they started from."""

    fit: F
    idata: xr.DataTree

    @property
    def model(self) -> Any:
        return self.fit.model

    @property
    def seed(self) -> int:
        return self.fit.seed

    @cached_property
    def loo(self) -> Any:
        """ArviZ's PSIS-LOO result, with a value for each unit in `idata.log_likelihood`."""
        from zoo.core.diagnostics import leave_one_out
        from zoo.core.matching import amend

        found = leave_one_out(self.idata)
        found.influence_pareto_k = found.pareto_k.copy()  # before any moment matching
        if self._matched:
            amend(found, self._matched)
        found.log_weights = None  # as large as the log-likelihood itself
        return found

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample sizes, divergences and Pareto k, each judged."""
        from zoo.core.diagnostics import diagnose

        return diagnose(self.idata, self._influence)

    @property
    def converged(self) -> bool:
        if self._exact:  # independent draws need no diagnostics to tell
            return len(self._spaced(MIN_ESS)) == MIN_ESS
        return self.diagnostics.converged

    @property
    def verdict(self) -> str:
        return self.diagnostics.verdict

    @property
    def parameters(self) -> dict[str, float | Array]:
        sampled = self.idata["posterior"].data_vars
        return {
            name: self._draws(name).mean(axis=0) if name in sampled else fixed
            for name, fixed in self.fit.parameters.items()
        }

    def sensitivity(self) -> pd.DataFrame:
        """How far each main parameter responds to the prior and to the likelihood.

        It is ArviZ's power scaling (Kallioinen et al. 2024). Above 0.05, a response is noticeable.
        """
        return self._sensitivity.to_pandas()

    def to_dict(self) -> dict[str, Any]:
        found = self.diagnostics
        figures = ["max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "max_pareto_k"]
        diagnostics = {name: plain(getattr(found, name)) for name in figures}
        diagnostics |= {"passed": found.passed, "verdict": found.verdict}
        return super().to_dict() | {"diagnostics": diagnostics}

    @property
    def _point(self) -> F:
        return self.fit

    @property
    def _sampler(self) -> str:
        return self.idata["sample_stats"].attrs["sampler"]

    @property
    def _exact(self) -> bool:
        return self._sampler == "exact"

    @cached_property
    def _first_influence(self) -> Influence:
        from zoo.core.diagnostics import influence_of

        return influence_of(self.idata)

    @cached_property
    def _matched(self) -> dict[int, Matched]:
        from zoo.core.matching import matched

        found = self._first_influence
        influential = np.flatnonzero(found.first > found.good_k)
        if "unconstrained_posterior" in self.idata and 0 < len(influential) <= MOST_MATCHED:
            return matched(self.idata, self.model._target(self.fit), influential)
        return {}

    @property
    def _influence(self) -> Influence:
        k = self._first_influence.first.copy()
        k[list(self._matched)] = [unit.pareto_k for unit in self._matched.values()]
        return replace(self._first_influence, pareto_k=k)

    @cached_property
    def _sensitivity(self) -> Table:
        from zoo.core.sensitivity import sensitivity

        return sensitivity(self)

    def _draws(self, name: str) -> Array:
        """One variable, with the chains laid end to end."""
        values = np.asarray(self.idata["posterior"][name])
        return values.reshape(-1, *values.shape[2:])

    def _spaced(self, most: int) -> Array:
        """The positions of at most `most` draws, evenly spread over the chains."""
        sizes = self.idata["posterior"].sizes
        return evenly(sizes["chain"] * sizes["draw"], most)

    def _resampled(self, fit: F) -> Self:
        """A posterior from another fit, with the sampler set as it was for this one."""
        from zoo.core.sampling import Settings, sample

        sizes, used = self.idata["posterior"].sizes, self.idata["sample_stats"].attrs
        # The family's own choice is made afresh, since it depends on the amount of data.
        usual = used.get("target_accept") == self.model._target(self.fit).target_accept
        tuning = used.get("tune"), sizes["chain"], None if usual else used.get("target_accept")
        method = "auto" if self._exact else self._sampler.lower()
        settings = Settings(sizes["draw"], *tuning, progress=False, method=method)
        return type(self)(fit, sample(fit.model._target(fit), settings))

    def _method(self) -> str:
        sizes = self.idata["posterior"].sizes
        kind = {"exact": "exact draws", "laplace": "draws of a reweighted Laplace approximation"}
        size = f"{sizes['chain']} x {sizes['draw']:,}"
        return f"Posterior from {size} {kind.get(self._sampler, 'draws')}"

    def _doubts(self) -> list[str]:
        influence = [] if self.diagnostics.influence.passed else [self.diagnostics.influence.advice]
        return self.fit._doubts() + influence

    @abstractmethod
    def _headline(self) -> list[str]:
        """The variables that the report traces and sets beside the fast estimate."""


def end_to_end(draws: xr.Dataset) -> dict[str, Array]:
    """Every variable, with its chains joined."""
    return {str(name): v.to_numpy().reshape(-1, *v.shape[2:]) for name, v in draws.items()}


def evenly(n: int, most: int) -> Array:
    """At most `most` positions, evenly spread among `n`."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(int)
