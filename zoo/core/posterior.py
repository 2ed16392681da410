"""The result of sampling."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, override

import numpy as np

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.core.results import Fit, Result, to_json_value
from zoo.diagnostics.assessment import Check
from zoo.inference.draws import MIN_ESS, stack_chains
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
    """Draws from the posterior: what `Model.sample` returns.

    Attributes
    ----------
    fit : Fit
        The fast estimate that sampling started from.
    idata : xarray.DataTree
        ArviZ's groups: the draws, the sampler's statistics, the pointwise log-likelihood and the
        observations.
    """

    fit: F
    idata: xr.DataTree

    @property
    def model(self) -> Any:
        """The options that were sampled."""
        return self.fit.model

    @property
    def seed(self) -> int:
        """The seed that repeats the draws."""
        return self.fit.seed

    @cached_property
    def loo(self) -> Any:
        """ArviZ's PSIS-LOO result, with a value for each unit in `idata.log_likelihood`.

        Where those are a subsample, `elpd` estimates that of all units, with a `subsampling_se`.
        """
        from zoo.diagnostics.loo import leave_one_out, of_all_units
        from zoo.diagnostics.moment_matching import amend

        found = leave_one_out(self.idata)
        found.influence_pareto_k = found.pareto_k.copy()  # before any moment matching
        if self._matched:
            amend(found, self._matched)
        found.log_weights = None  # as large as the log-likelihood itself
        return of_all_units(found, int(self.idata["log_likelihood"].attrs["total_units"]))

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample sizes, divergences and Pareto k, each judged."""
        from zoo.diagnostics.convergence import diagnose

        return diagnose(self.idata, self.influence)

    @property
    @override
    def converged(self) -> bool:
        if self.is_exact:  # independent draws need no diagnostics to tell
            return len(self.thinned_positions(MIN_ESS)) == MIN_ESS
        return self.diagnostics.converged

    @property
    @override
    def verdict(self) -> str:
        return self.diagnostics.verdict

    @property
    @override
    def warnings(self) -> list[str]:
        note = self.idata["sample_stats"].attrs.get("note")
        return super().warnings + ([note] if note else [])

    @property
    @override
    def parameters(self) -> dict[str, float | Array]:
        sampled = self.current_idata["posterior"].data_vars
        return {
            name: self.draws_of(name).mean(axis=0) if name in sampled else fixed
            for name, fixed in self.fit.parameters.items()
        }

    def to_arviz(self) -> xr.DataTree:
        """Gather every group that ArviZ's functions and plots read.

        The observations are the variable `observed` in each group that has them. Large data keep
        evenly spaced draws, the same in every group.

        Returns
        -------
        xarray.DataTree
            `posterior`, with the declaration's Deterministics; `sample_stats`, `log_likelihood`,
            `log_prior`, `observed_data`, `posterior_predictive`, `prior` and `prior_predictive`.
        """
        from zoo.inference.groups import all_groups

        return all_groups(self.model.sampler(self.fit), self.current_idata)

    def sensitivity(self) -> pd.DataFrame:
        """Measure how far each main parameter responds to the prior and to the likelihood.

        It is ArviZ's power scaling (Kallioinen et al. 2024).

        Returns
        -------
        pandas.DataFrame
            `prior` and `likelihood`, noticeable above 0.05, and the `finding` in words.
        """
        return self.sensitivity_table.to_pandas()

    @override
    def to_dict(self) -> dict[str, Any]:
        found = self.diagnostics
        figures = ["max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "max_pareto_k"]
        diagnostics = {name: to_json_value(getattr(found, name)) for name in figures}
        diagnostics |= {"passed": found.passed, "verdict": found.verdict}
        return super().to_dict() | {"diagnostics": diagnostics}

    @property
    @override
    def fast_fit(self) -> F:
        return self.fit

    @cached_property
    def current_idata(self) -> xr.DataTree:
        """`idata` in the variables of today's declaration, which an older saved result may lack."""
        return self.idata

    @property
    def sampler_name(self) -> str:
        """What made the draws: "NUTS", "Gibbs", "exact" or "laplace"."""
        return self.idata["sample_stats"].attrs["sampler"]

    @property
    def is_exact(self) -> bool:
        """Whether the draws are independent ones from a conjugate posterior."""
        return self.sampler_name == "exact"

    @cached_property
    def psis_influence(self) -> Influence:
        """Each unit's Pareto k, before moment matching."""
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
        """Each unit's Pareto k, after moment matching for a few influential ones."""
        k = self.psis_influence.first.copy()
        k[list(self._matched)] = [unit.pareto_k for unit in self._matched.values()]
        return replace(self.psis_influence, pareto_k=k)

    @cached_property
    def sensitivity_table(self) -> Table:
        """The figures of `sensitivity`, computed once."""
        from zoo.diagnostics.sensitivity import power_scaling

        return power_scaling(
            self.current_idata, self.main_variables(), self.log_prior_and_likelihood
        )

    def log_prior_and_likelihood(self, draws: xr.Dataset, summed: Array) -> tuple[Array, Array]:
        """Evaluate what power scaling raises to a power.

        Parameters
        ----------
        draws : xarray.Dataset
            Some of the posterior group.
        summed : ndarray of shape (chain, draw)
            Their pointwise log-likelihood, summed over the units.

        Returns
        -------
        log_prior, log_likelihood : ndarray
            A value for each draw.
        """
        from zoo.inference.declared import log_priors

        sampler = self.model.sampler(self.fit)
        priors = log_priors(sampler.declare(), draws).to_dataarray().sum("variable")
        return priors.to_numpy(), sampler.log_likelihood(stack_chains(draws), summed.ravel())

    def draws_of(self, name: str) -> Array:
        """Return one variable's draws, with the chains laid end to end.

        Parameters
        ----------
        name : str
            A variable of `idata["posterior"]`.

        Returns
        -------
        ndarray of shape (draws, ...)
            A view where that is possible.
        """
        values = np.asarray(self.current_idata["posterior"][name])
        return values.reshape(-1, *values.shape[2:])

    def thinned_positions(self, most: int) -> Array:
        """Choose draws that are evenly spread over the chains.

        Parameters
        ----------
        most : int
            How many, if there are enough.

        Returns
        -------
        ndarray of int
            Positions in the arrays of `draws_of`.
        """
        sizes = self.idata["posterior"].sizes
        return thin_indices(sizes["chain"] * sizes["draw"], most)

    def resample(self, fit: F) -> Self:
        """Sample from another fit, with the sampler set as it was for this one.

        Parameters
        ----------
        fit : Fit
            Of the same family, such as one without a fold.

        Returns
        -------
        Posterior
            A new one.
        """
        from zoo.inference.sampling import Settings, sample

        sizes, used = self.idata["posterior"].sizes, self.idata["sample_stats"].attrs
        # The family's own choice is made afresh, since it depends on the amount of data.
        usual = used.get("target_accept") == self.model.sampler(self.fit).target_accept
        tuning = used.get("tune"), sizes["chain"], None if usual else used.get("target_accept")
        method = "auto" if self.sampler_name in ("exact", "Gibbs") else self.sampler_name.lower()
        settings = Settings(sizes["draw"], *tuning, progress=False, method=method)
        return type(self)(fit, sample(fit.model.sampler(fit), settings))

    @override
    def describe_method(self) -> str:
        sizes = self.idata["posterior"].sizes
        kind = {"exact": "exact draws", "laplace": "draws of a reweighted Laplace approximation"}
        size = f"{sizes['chain']} x {sizes['draw']:,}"
        return f"Posterior from {size} {kind.get(self.sampler_name, 'draws')}"

    def describe_priors(self) -> dict[str, str]:
        """Write out the priors, for the report.

        Returns
        -------
        dict of str to str
            Each distribution by its variable's name.
        """
        return {name: str(prior) for name, prior in self.model.priors_for(self.fit.data).items()}

    def predictive_columns(self, group: str) -> Iterator[tuple[str, Array, Array]]:
        """Set each column of the observations beside simulations of it, for the report.

        Parameters
        ----------
        group : {"prior_predictive", "posterior_predictive"}
            Where the simulations come from.

        Yields
        ------
        name : str
            The column's.
        observed : ndarray of shape (unit,)
            Its values.
        replicates : ndarray of shape (draw, unit)
            Its simulated values.
        """
        from zoo.inference.groups import by_column, prior_groups

        sampler = self.model.sampler(self.fit)
        groups = prior_groups(sampler) if group == "prior_predictive" else self.to_arviz()
        return by_column(groups, group)

    @override
    def appendices(self) -> Sections:
        from zoo.report.posterior import PosteriorPages
        from zoo.report.predictive import prior_check

        means = {name: self.draws_of(name).mean(axis=0) for name in self.main_variables()}
        fast = {name: self.fit.parameters.get(name, mean) for name, mean in means.items()}
        pages = PosteriorPages(self.current_idata, fast, self.diagnostics, self.influence)
        shared = super().appendices()
        shared["How this was made"].insert(1, Facts("Priors", self.describe_priors()))
        sections: Sections = {
            "The fast estimate beside the posterior": [*pages.beside_fast()],
            "Diagnostics": [*pages.diagnostics()],
            "Prior predictive check": [prior_check(self.predictive_columns("prior_predictive"))],
            "Sensitivity to the priors": [pages.sensitivity(self.sensitivity_table)],
            "Posterior predictive check": shared.pop("Predictive check"),
            **shared,
        }
        # A model that cannot be simulated has charts with no panel.
        return {key: own for key, own in sections.items() if getattr(own[0], "panels", True)}

    @override
    def data_checks(self) -> list[Check]:
        return self.fit.data_checks()

    @override
    def computation_checks(self) -> list[Check]:
        k = self.diagnostics.influence
        influence = Check("influence", "pass", f"Pareto k is {k.found}: no single unit sways it.")
        return [
            *super().computation_checks(),
            influence if k.passed else Check("influence", "caution", k.advice),
        ]

    @override
    def fit_checks(self) -> list[Check]:
        of_fit = self.fit.fit_checks()
        return of_fit + [check for check in super().fit_checks() if check not in of_fit]

    @abstractmethod
    def main_variables(self) -> list[str]:
        """Name the variables that the report traces and sets beside the fast estimate.

        Returns
        -------
        list of str
            Each is in the posterior group, and among the fit's `parameters`.
        """
