"""The three kinds of check. Each is a `zoo.Study` with its own records."""

import re
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

import zoo

DRAWS, THINNING = 99, 4
CHAIN = {"chains": 1, "draws": DRAWS * THINNING, "tune": 200}


@dataclass(frozen=True)
class Ranks:
    """Simulation-based calibration of one posterior.

    `simulate` draws a truth from the prior, then data, and returns both. `quantities` takes the
    posterior, the data and the truth, and gives arrays: the true value, then `DRAWS` draws.
    """

    family: str
    name: str
    simulate: Callable
    model: Any
    quantities: Callable
    _: KW_ONLY
    method: str = "auto"
    replicates: int = 150

    def run(self, batch):
        study = zoo.Study(
            models={self.name: self.model},
            data={"prior": partial(_twice, self.simulate)},
            measures={"ranks": partial(_ranks, self.quantities)},
            mcmc=CHAIN | {"method": self.method},
            replicates=self.replicates,
            title=f"Ranks: {self.family}, {self.name}",
        )
        return run_alone(study, batch)


@dataclass(frozen=True)
class Coverage:
    """How often intervals hold a fixed truth, at each of some sizes of data set.

    `simulate` takes a size and a generator. `intervals` takes a result and the truth, and gives
    by name the share of some intervals that cover.
    """

    family: str
    simulate: Callable
    sizes: Mapping[str, Any]
    models: Mapping[str, Any]
    intervals: Callable
    _: KW_ONLY
    mcmc: bool = False
    replicates: int = 400

    def run(self, batch):
        study = zoo.Study(
            models=self.models,
            data={name: partial(self.simulate, size) for name, size in self.sizes.items()},
            measures={"covered": self.intervals},
            mcmc=self.mcmc and CHAIN,
            replicates=self.replicates,
            title=f"Coverage: {self.family}, {next(iter(self.models))}, {next(iter(self.sizes))}",
        )
        return run_alone(study, batch)


@dataclass(frozen=True)
class Gap:
    """The fast path beside the posterior, with the default priors and sampler."""

    family: str
    name: str
    model: Any
    data: Any = field(repr=False)
    compare: Callable

    def run(self, batch):
        study = zoo.Study(
            models={self.name: self.model},
            data={self.name: self.data},
            measures={"gap": self.compare},
            mcmc=True,
            title=f"Gap: {self.family}, {self.name}",
        )
        return run_alone(study, batch)


def sampled(model, data, seed, method="auto"):
    return model.sample(data, method=method, seed=seed, progress=False, **CHAIN)


def thinned(draws):
    return draws[np.linspace(0, len(draws) - 1, DRAWS).round().astype(int)]


def stacked(truth, draws):
    """Each true value on top of its thinned draws, which are a posterior or arrays by name."""
    if hasattr(draws, "idata"):
        draws = {name: np.concatenate(draws.idata["posterior"][name].values) for name in truth}
    return {name: np.concatenate([[true], thinned(draws[name])]) for name, true in truth.items()}


def covered(table, truth, ends=("lower", "upper")):
    """The share of the rows whose interval holds the truth. A missing interval does not."""
    lower, upper = (np.asarray(table[end], float) for end in ends)
    return np.mean((lower <= truth) & (truth <= upper))


def _twice(simulate, rng):
    data, truth = simulate(rng)
    return data, (data, truth)


def _ranks(quantities, posterior, known):
    rng, found, lagged = np.random.default_rng(posterior.seed), {}, []
    for name, values in quantities(posterior, *known).items():
        for index in np.ndindex(values.shape[1:]):
            true, drawn = values[0, *index], values[1:, *index]
            if np.isnan(true + drawn.sum()):
                raise ValueError(f"{name} is not a number.")
            label = f"{name} {','.join(str(j + 1) for j in index)}".strip()
            found[label] = (drawn < true).sum() + rng.integers((drawn == true).sum() + 1)
            order = drawn.argsort().argsort()
            lagged.append(np.corrcoef(order[1:], order[:-1])[0, 1])
    diverged = posterior.idata["sample_stats"]["diverging"].any()
    return found | {"(autocorrelation)": np.mean(lagged), "(diverged)": diverged}


def run_alone(study, batch):
    """In a folder of its own, so that a change to one study leaves the others' records."""
    folder = batch.folder and batch.folder / re.sub(r"\W+", "-", study.title.lower())
    return study.run(replace(batch, folder=folder), seed=1)
