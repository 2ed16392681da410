"""The result of sampling."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.core.results import Fit, Result, to_json_value
from zoo.inference.draws import MIN_ESS
from zoo.report.outline import Facts, Sections
from zoo.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from zoo.diagnostics.convergence import Diagnostics, Influence
    from zoo.diagnostics.moment_matching import Matched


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
        from zoo.diagnostics.convergence import leave_one_out
        from zoo.diagnostics.moment_matching import amend

        found = leave_one_out(self.idata)
        found.influence_pareto_k = found.pareto_k.copy()  # before any moment matching
        if self._matched:
            amend(found, self._matched)
        found.log_weights = None  # as large as the log-likelihood itself
        return found

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample sizes, divergences and Pareto k, each judged."""
        from zoo.diagnostics.convergence import diagnose

        return diagnose(self.idata, self.influence)

    @property
    def converged(self) -> bool:
        if self.is_exact:  # independent draws need no diagnostics to tell
            return len(self.thinned_positions(MIN_ESS)) == MIN_ESS
        return self.diagnostics.converged

    @property
    def verdict(self) -> str:
        return self.diagnostics.verdict

    @property
    def parameters(self) -> dict[str, float | Array]:
        sampled = self.idata["posterior"].data_vars
        return {
            name: self.draws_of(name).mean(axis=0) if name in sampled else fixed
            for name, fixed in self.fit.parameters.items()
        }

    def sensitivity(self) -> pd.DataFrame:
        """How far each main parameter responds to the prior and to the likelihood.

        It is ArviZ's power scaling (Kallioinen et al. 2024). Above 0.05, a response is noticeable.
        """
        return self.sensitivity_table.to_pandas()

    def to_dict(self) -> dict[str, Any]:
        found = self.diagnostics
        figures = ["max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "max_pareto_k"]
        diagnostics = {name: to_json_value(getattr(found, name)) for name in figures}
        diagnostics |= {"passed": found.passed, "verdict": found.verdict}
        return super().to_dict() | {"diagnostics": diagnostics}

    @property
    def fast_fit(self) -> F:
        return self.fit

    @property
    def sampler_name(self) -> str:
        return self.idata["sample_stats"].attrs["sampler"]

    @property
    def is_exact(self) -> bool:
        return self.sampler_name == "exact"

    @cached_property
    def psis_influence(self) -> Influence:
        from zoo.diagnostics.convergence import influence_of

        return influence_of(self.idata)

    @cached_property
    def _matched(self) -> dict[int, Matched]:
        from zoo.diagnostics.moment_matching import matched

        found = self.psis_influence
        influential = np.flatnonzero(found.first > found.good_k)
        if "unconstrained_posterior" in self.idata and 0 < len(influential) <= MOST_MATCHED:
            return matched(self.idata, self.model.sampler(self.fit), influential)
        return {}

    @property
    def influence(self) -> Influence:
        k = self.psis_influence.first.copy()
        k[list(self._matched)] = [unit.pareto_k for unit in self._matched.values()]
        return replace(self.psis_influence, pareto_k=k)

    @cached_property
    def sensitivity_table(self) -> Table:
        from zoo.diagnostics.sensitivity import power_scaling

        return power_scaling(self.idata, self.model.sampler(self.fit), self.main_variables())

    def draws_of(self, name: str) -> Array:
        """One variable, with the chains laid end to end."""
        values = np.asarray(self.idata["posterior"][name])
        return values.reshape(-1, *values.shape[2:])

    def thinned_positions(self, most: int) -> Array:
        """The positions of at most `most` draws, evenly spread over the chains."""
        sizes = self.idata["posterior"].sizes
        return thin_indices(sizes["chain"] * sizes["draw"], most)

    def resample(self, fit: F) -> Self:
        """A posterior from another fit, with the sampler set as it was for this one."""
        from zoo.inference.sampling import Settings, sample

        sizes, used = self.idata["posterior"].sizes, self.idata["sample_stats"].attrs
        # The family's own choice is made afresh, since it depends on the amount of data.
        usual = used.get("target_accept") == self.model.sampler(self.fit).target_accept
        tuning = used.get("tune"), sizes["chain"], None if usual else used.get("target_accept")
        method = "auto" if self.is_exact else self.sampler_name.lower()
        settings = Settings(sizes["draw"], *tuning, progress=False, method=method)
        return type(self)(fit, sample(fit.model.sampler(fit), settings))

    def describe_method(self) -> str:
        sizes = self.idata["posterior"].sizes
        kind = {"exact": "exact draws", "laplace": "draws of a reweighted Laplace approximation"}
        size = f"{sizes['chain']} x {sizes['draw']:,}"
        return f"Posterior from {size} {kind.get(self.sampler_name, 'draws')}"

    def appendices(self) -> Sections:
        from zoo.report.posterior import PosteriorPages

        fast = {name: self.fit.parameters[name] for name in self.main_variables()}
        pages = PosteriorPages(self.idata, fast, self.diagnostics, self.influence)
        priors = {name: str(prior) for name, prior in self.model.priors_for(self.fit.data).items()}
        shared = super().appendices()
        shared["How this was made"].insert(1, Facts("Priors", priors))
        return {
            "The fast estimate beside the posterior": [*pages.beside_fast()],
            "Diagnostics": [*pages.diagnostics()],
            "Sensitivity to the priors": [pages.sensitivity(self.sensitivity_table)],
            "Posterior predictive check": shared.pop("Predictive check"),
            **shared,
        }

    def doubts(self) -> list[str]:
        influence = [] if self.diagnostics.influence.passed else [self.diagnostics.influence.advice]
        return self.fit.doubts() + influence

    @abstractmethod
    def main_variables(self) -> list[str]:
        """The variables that the report traces and sets beside the fast estimate."""
