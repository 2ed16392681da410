"""A whole family in one file: the rate of events, from Poisson counts and their exposures.

Each part is headed by the file that it would have in a real family.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from zoo.core.outline import Chart, Listing
from zoo.core.table import labelled
from zoo.core.target import Target

from zoo import DataError, Fit, Model, Posterior, Prior
from zoo.core.data import Data
from zoo.core.results import Result

# data.py


@dataclass(frozen=True, kw_only=True, eq=False)
class Counts(Data):
    unit = "ward"

    labels: np.ndarray
    events: np.ndarray
    exposure: np.ndarray

    @property
    def n_used(self):
        return len(self.events)

    @property
    def units(self):
        return self.labels

    def observed(self):
        return ["events"], self.events[:, None]


# estimate.py


@dataclass(frozen=True)
class Estimate:
    rate: float


# results.py


class RateResult(Result):
    _plots_module = __name__

    def _answer(self):
        return f"The rate is {self.parameters['rate']:.3g} events for each unit of exposure."

    def _listings(self):
        return [Listing("Wards", self._table())]

    def _table(self):
        data = self._point.data
        return labelled("ward", data.labels, {"expected": self.parameters["rate"] * data.exposure})

    def _predict(self, table):
        expected = self.parameters["rate"] * self._point.model._exposure(table)
        return labelled("ward", table.index, {"expected": expected})

    def _simulate(self, n, rng):
        fit = self._point
        exposure = np.resize(fit.data.exposure, n)
        columns = {"events": rng.poisson(rng.choice(self._rates) * exposure)}
        if fit.model.exposure:
            columns[fit.model.exposure] = exposure
        return labelled("ward", np.arange(n), columns)


class RateFit(RateResult, Fit):
    converged = True
    n_parameters = 1

    @property
    def parameters(self):
        return {"rate": self.estimate.rate}

    @property
    def log_likelihood(self):
        return stats.poisson.logpmf(self.data.events, self.estimate.rate * self.data.exposure).sum()

    @property
    def _point(self):
        return self

    @property
    def _rates(self):
        return [self.estimate.rate]


class RatePosterior(RateResult, Posterior):
    @property
    def _rates(self):
        return self._draws("rate")

    def _headline(self):
        return ["rate"]


# plots.py


def expected(result, ax):
    ax.plot(result.table()["expected"], result._point.data.events, "o")
    ax.set(xlabel="expected", ylabel="observed")


KINDS = {"expected": expected}


def charts(result):
    return [Chart("Events", "A point for each ward.", [lambda ax: expected(result, ax)])]


def predictive_check(result):
    def panel(ax):
        for seed in range(20):
            ax.ecdf(result.simulate(seed=seed)["events"], color="lightgrey")
        ax.ecdf(result._point.data.events)
        ax.set(xlabel="events", ylabel="share of wards")

    return Chart("Counts", "The data should lie among the grey replicates.", [panel])


# target.py


class RateTarget(Target):
    def exact(self, size, rng):
        if not self.has_standard_priors():
            return None  # PyMC compiles the model, and NUTS samples it
        data, prior = self.fit.data, self.fit.model._priors(self.fit.data)["rate"]
        shape, rate = prior["alpha"] + data.events.sum(), prior["beta"] + data.exposure.sum()
        return {"rate": rng.gamma(shape, 1 / rate, size)}

    def start(self):
        return {"rate": np.maximum(self.fit.estimate.rate, 1e-9)}

    def label(self, draws):
        import xarray as xr

        return xr.Dataset({"rate": (("chain", "draw"), draws["rate"])})

    def pointwise(self, draws, units):
        data = self.fit.data
        return stats.poisson.logpmf(
            data.events[units], np.outer(draws["rate"], data.exposure[units])
        )


# model.py


@dataclass(frozen=True, kw_only=True, repr=False)
class Rate(Model):
    """How often do the events happen? `exposure` names a column; without it, wards are alike."""

    family = "toy"
    title = "Rate of events"
    reference = "The Poisson model with a gamma prior"

    _data_type = Counts
    _estimate_type = Estimate
    _fit_type = RateFit
    _posterior_type = RatePosterior

    exposure: str | None = None

    def _declare(self, data):
        import pymc as pm

        with pm.Model(coords={"ward": data.labels.tolist()}) as model:
            rate = self._priors(data)["rate"].declare("rate")
            pm.Poisson("events", rate * data.exposure, observed=data.events, dims="ward")
        return model

    def _default_priors(self, data):
        return {"rate": Prior("Gamma", alpha=1, beta=data.exposure.mean() / 100)}

    def _prepare(self, table):
        events = table.numbers(table.find("events"))
        for row in np.flatnonzero(~(events >= 0) | (events % 1 != 0)):
            raise DataError(f"{table.place(row, 'events')}: give a whole number, 0 or more.")
        exposure = self._exposure(table)
        return Counts(source=table.source, labels=table.index, events=events, exposure=exposure)

    def _exposure(self, table):
        return table.numbers(table.find(self.exposure)) if self.exposure else np.ones(len(table))

    def _estimate(self, data, rng):
        return Estimate(data.events.sum() / data.exposure.sum())

    def _target(self, fit):
        return RateTarget(fit)
