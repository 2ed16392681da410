"""A fitted screening rule."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, override

import numpy as np
from scipy.special import expit, stdtrit

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.common.words import counted, listing, percent, probability
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result, to_json_value
from zoo.diagnostics.assessment import Check
from zoo.families.screening import checks, decisions
from zoo.families.screening.data import Objects, ScreeningData
from zoo.families.screening.density import log_densities
from zoo.families.screening.estimate import Regressions, cross_validated
from zoo.report.outline import Listing
from zoo.tables.table import Table, as_table, labelled

if TYPE_CHECKING:
    import pandas as pd

    from zoo.families.screening.model import Screening  # noqa: F401

TAILS = np.array([0.025, 0.975])
MOST_SIMULATED = 200_000  # objects, over all replicates
PROBABILITIES = dict.fromkeys(["p_first", "p_second"], probability)


class ScreeningResult(Result):
    """What a fit and a posterior share."""

    plots_module = "zoo.families.screening.plots"
    fast_fit: ScreeningFit

    @property
    @abstractmethod
    def _regressions(self) -> Regressions:
        """The regressions that predict."""

    @abstractmethod
    def _uncertainty(self) -> Array:
        """Stack the coefficients' standard errors and intervals (3, terms), in original units."""

    @abstractmethod
    def draw_logits(self, x: Array, rng: np.random.Generator) -> Array:
        """Draw consensus logits from each stage's regression.

        Parameters
        ----------
        x : ndarray of shape (objects, features)
            The features, the automatic ones first.
        rng : numpy.random.Generator
            The source of the draws.

        Returns
        -------
        ndarray of shape (stages, objects)
            One draw of every logit.
        """

    def specimens(self, data: Any = None) -> pd.DataFrame:
        """Screen whole specimens, pooling their objects.

        Parameters
        ----------
        data : table-like, optional
            New objects. By default, those of `table`.

        Returns
        -------
        pandas.DataFrame
            A row for each specimen, with its probability at each stage, `referred`, `predicted`
            and, if rows are grouped, its number of `objects`.
        """
        return self.specimen_table(data).to_pandas()

    def trade_off(
        self,
        data: Any = None,
        *,
        lower: float | Iterable[float] = decisions.LOWERS,
        upper: float | Iterable[float] = decisions.UPPERS,
        cutoff: float | Iterable[float] = decisions.CUTOFFS,
    ) -> pd.DataFrame:
        """Estimate the error rates and the share referred, for every combination of thresholds.

        Parameters
        ----------
        data : table-like, optional
            Test data, which must hold the consensus. By default, the rates are cross-validated.
        lower, upper, cutoff : float or iterable of float, optional
            The thresholds to try. By default, the 720 combinations of Kirby (1990), 10.7.2.

        Returns
        -------
        pandas.DataFrame
            A row for each combination: `lower`, `upper`, `cutoff`, `false_negative`,
            `false_positive` and `referred`.
        """
        return decisions.trade_off(
            self.validation_set(data), decisions.grid(lower, upper, cutoff)
        ).to_pandas()

    def coefficients(self) -> pd.DataFrame:
        """Estimate each term's effect on the logit, in the features' own units.

        Returns
        -------
        pandas.DataFrame
            A row for each term of each stage, with its `estimate`, its `se` and the 95% interval
            `lower` to `upper`.
        """
        return self._coefficients().to_pandas()

    @override
    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "rates": {k: to_json_value(v) for k, v in self._rates().items()}
        }

    def specimen_table(self, data: Any = None) -> Table:
        """Screen whole specimens without importing pandas.

        Parameters
        ----------
        data : table-like, optional
            New objects. By default, those of `table`.

        Returns
        -------
        Table
            The columns of `specimens`.
        """
        fit = self.fast_fit
        objects = fit.data.asked if data is None else fit.data.read(as_table(data))
        names, group = objects.grouping
        pooled = self._pooled(objects, self._regressions.probabilities(objects.features))
        columns = {"objects": np.bincount(group)} if fit.data.specimen else {}
        columns |= self._named([pooled.first, pooled.second]) | fit.model.thresholds.decisions(
            pooled
        )
        return labelled(fit.data.specimen or objects.label_name, names, columns)

    def validation_set(self, data: Any = None) -> decisions.Specimens:
        """Pair specimens' out-of-sample probabilities with their consensus.

        Parameters
        ----------
        data : table-like, optional
            Test data, which must hold the consensus. By default, the fit is cross-validated.

        Returns
        -------
        Specimens
            The arrays `first`, `second` and `consensus`, with a value for each specimen.
        """
        if data is None:
            return self._pooled(
                self.fast_fit.data.training, self.fast_fit.cross_validated_probabilities
            )
        objects = self.fast_fit.data.read(as_table(data), rated=True)
        return self._pooled(objects, self._regressions.probabilities(objects.features))

    def _rates(self) -> dict[str, float]:
        return self.fast_fit.model.thresholds.rates(self.validation_set())

    def _pooled(self, objects: Objects, probabilities: Array) -> decisions.Specimens:
        first, second = [*probabilities, np.full(len(objects.labels), np.nan)][:2]
        if objects.specimens is None:
            return decisions.Specimens(first, second, objects.consensus)
        pool, group = decisions.POOLINGS[self.fast_fit.model.pooling], objects.grouping[1]
        return decisions.Specimens(*(pool(p, group) for p in (first, second, objects.consensus)))

    def _named(self, probabilities: Iterable[Array]) -> dict[str, Array]:
        return {f"p_{s}": p for s, p in zip(self.fast_fit.data.stages, probabilities, strict=False)}

    def _by_object(self, objects: Objects) -> Table:
        probabilities = self._regressions.probabilities(objects.features)
        decided = self.fast_fit.model.thresholds.decisions(self._pooled(objects, probabilities))
        columns = {} if objects.specimens is None else {"specimen": objects.specimens}
        columns |= self._named(probabilities)
        columns |= {name: values[objects.grouping[1]] for name, values in decided.items()}
        return labelled(objects.label_name, objects.labels, columns)

    def _coefficients(self) -> Table:
        values = [self.parameters["coefficients"], *self._uncertainty()]
        columns = dict(zip(["estimate", "se", "lower", "upper"], values, strict=True))
        return labelled("term", self._regressions.names(self.fast_fit.data), columns)

    @override
    def build_table(self) -> Table:
        return self._by_object(self.fast_fit.data.asked)

    @override
    def predict_table(self, table: Table) -> Table:
        return self._by_object(self.fast_fit.data.read(table))

    @override
    def simulate_table(self, n: int, rng: np.random.Generator) -> Table:
        # The fitted objects in turn, each with a new consensus from the last stage.
        data, (turn, rows) = self.fast_fit.data, np.divmod(np.arange(n), self.n_used)
        x, (specimens, group) = data.training.features[rows], data.training.grouping
        columns = {data.specimen: turn * len(specimens) + group[rows]} if data.specimen else {}
        columns[data.target] = expit(self.draw_logits(x, rng)[-1])
        return Table(columns | dict(zip(data.names, x.T, strict=True)), np.arange(n))

    @override
    def answer(self) -> str:
        model, data = self.fast_fit.model, self.fast_fit.data
        missed, alarms, referred = map(percent, self._rates().values())
        then = f"and then decided at {model.cutoff:g}" if data.operator else "and left undecided"
        return (
            f"Of {counted(len(data.training.grouping[0]), 'specimen')}, {referred} have a "
            f"first-stage probability from {model.lower:g} to {model.upper:g}, so are referred to "
            f"the operator {then}. In cross-validation, the rule calls {missed} of abnormal "
            f"specimens normal, and {alarms} of normal ones abnormal."
        )

    @override
    def listings(self) -> list[Listing]:
        model, data = self.fast_fit.model, self.fast_fit.data
        bands = {
            *zip(reversed(decisions.LOWERS), decisions.UPPERS, strict=True),
            (model.lower, model.upper),
        }
        nested = sorted(bands, key=lambda band: (-band[0], band[1]))
        rules = [decisions.Thresholds(*band, model.cutoff) for band in nested]
        sigma = np.atleast_1d(self.parameters["sigma"])
        noise = listing(f"{sd:.3g} at the {s}" for s, sd in zip(data.stages, sigma, strict=True))
        listings = [
            Listing(
                "Errors against operator work",
                decisions.trade_off(self.validation_set(), rules),
                "Cross-validated by least squares, with whole specimens left out. Errors are "
                "against the raters' consensus.",
                dict.fromkeys(decisions.RATES, percent),
            ),
            Listing(
                "Coefficients",
                self._coefficients(),
                f"Of the consensus logit, with 95% intervals. The residual sd is {noise} stage.",
            ),
        ]
        if data.asked is not data.training:
            screened = self.specimen_table()
            listings.insert(0, Listing("Specimens screened", screened, formats=PROBABILITIES))
        return listings


class ScreeningFit(ScreeningResult, Fit["Screening", ScreeningData, Regressions]):
    """Least squares, with the predictive probabilities of the vague prior."""

    @property
    @override
    def parameters(self) -> dict[str, float | Array]:
        fitted = self.estimate
        coefficients = fitted.in_units @ fitted.coefficients
        return {"coefficients": coefficients, "sigma": np.sqrt(fitted.variance)}

    @cached_property
    @override
    def log_likelihood(self) -> float:
        """The maximum log-likelihood of the consensus probabilities, summed over the stages."""
        effects, variance = (
            value[None] for value in self.estimate.maximum_likelihood(self.n_used).values()
        )
        rows = np.arange(self.n_used)
        return float(log_densities(self.data, self.estimate, effects, variance, rows).sum())

    @property
    @override
    def n_parameters(self) -> int:
        return len(self.estimate.coefficients) + len(self.estimate.variance)

    @property
    @override
    def converged(self) -> bool:
        return True

    @property
    @override
    def _regressions(self) -> Regressions:
        return self.estimate

    @cached_property
    def cross_validated_probabilities(self) -> Array:
        """The training objects' probabilities (stages, objects), by ten-fold cross-validation."""
        return cross_validated(self.data, bool(self.model.select), np.random.default_rng(self.seed))

    @override
    def _uncertainty(self) -> Array:
        fitted = self.estimate
        se = np.linalg.norm(fitted.in_units @ fitted.root, axis=1)
        reach = stdtrit(fitted.df[fitted.stage], TAILS[:, None]) * se
        return np.vstack([se, self.parameters["coefficients"] + reach])

    @override
    def draw_logits(self, x: Array, rng: np.random.Generator) -> Array:
        fitted = self.estimate
        return rng.normal(fitted.logits(x)[0], np.sqrt(fitted.variance)[:, None])

    @override
    def describe_method(self) -> str:
        return "Predictive regression, in closed form"

    def _replicates(self) -> Array:
        """Simulate the specimens' consensus (replicates, stages, specimens)."""
        objects, rng = self.data.training, np.random.default_rng(self.seed)
        location, scale = self.estimate.logits(objects.features)
        size = int(np.clip(MOST_SIMULATED // self.n_used, 3, 100))
        pooled = (self._pooled(objects, expit(rng.normal(location, scale))) for _ in range(size))
        return np.array([[one.first, one.second] for one in pooled])

    @override
    def data_checks(self) -> list[Check]:
        data, found = self.data, [*super().data_checks(), checks.floor(self.data)]
        if data.specimen:
            found.append(checks.pooling(data.training, self.model.pooling))
        if data.asked is not data.training:
            found.append(checks.shift(data, self.estimate))
        return found

    @override
    def fit_checks(self) -> list[Check]:
        rows = thin_indices(self.n_used, checks.MOST_OBJECTS)
        return [
            checks.calibration(self.validation_set(), self._replicates(), self.model.thresholds),
            checks.linearity(self.data, self.estimate, rows, bool(self.model.select)),
            checks.intervals(self.data, self.estimate),
        ]


class ScreeningPosterior(ScreeningResult, Posterior[ScreeningFit]):
    """The posterior of each stage's regression."""

    @cached_property
    def _standardised(self) -> Array:
        return self.draws_of("effects") * self.draws_of("sigma")[:, self.fit.estimate.stage]

    @cached_property
    @override
    def _regressions(self) -> Regressions:
        """The normal-inverse-gamma with the draws' moments: under conjugate priors, their own."""
        fitted, drawn, precision = (
            self.fit.estimate,
            self._standardised,
            self.draws_of("sigma") ** -2,
        )
        mean, variance = drawn.mean(axis=0), 1 / precision.mean(axis=0)
        scaled = (drawn - mean) * np.sqrt(precision * variance / len(drawn))[:, fitted.stage]
        df = 2 * precision.mean(axis=0) ** 2 / precision.var(axis=0)
        root = np.linalg.qr(scaled, mode="r").T
        return replace(fitted, coefficients=mean, root=root, variance=variance, df=df)

    @override
    def _uncertainty(self) -> Array:
        drawn = self.draws_of("coefficients")
        return np.vstack([drawn.std(axis=0), np.quantile(drawn, TAILS, axis=0)])

    @override
    def draw_logits(self, x: Array, rng: np.random.Generator) -> Array:
        draw = rng.integers(len(self._standardised))
        mean = self.fit.estimate.design(x) @ self._standardised[draw]
        return rng.normal(mean, self.draws_of("sigma")[draw, :, None])

    @override
    def main_variables(self) -> list[str]:
        return ["coefficients", "sigma"]
