"""Karyotyping: the 24 normal classes, the cells' effects, and the strength of the bands' prior."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import norm

import zoo
from reports.studies.calibration import declared, normals
from reports.studies.calibration.checks import Ranks, stacked
from zoo.families.discriminant.bayes.parameterisations import normal_draws_of

DENVER = tuple("AAABBCCCCCCCDDDEEEFFGGCG")
CLASSES = normals.Classes(tuple(map(ord, DENVER)), normals.full, fixed=4, new=4)
EACH, SEGMENTS, CODES = 6, 4, 3
CELLS, LOG_SD_SD, VARIANCE = 4, 0.3, {"alpha": 4, "beta": 1}


def _of_classes(posterior, data, truth):
    draws = {name: np.concatenate(v.values) for name, v in posterior.idata["posterior"].items()}
    return normals.quantities_of(
        normal_draws_of(draws, posterior.fit.components.normal), data, truth
    )


def _bands(rng):
    """Each class's codes are a Markov chain, whose chances lie about equal shares."""
    strength, kind = rng.lognormal(1, 2), np.repeat(np.arange(24), EACH)
    codes, before = {}, np.zeros_like(kind)
    for segment in range(SEGMENTS):
        chances = rng.dirichlet(np.full(CODES, strength / CODES), (24, CODES))
        codes[f"peak_{segment + 1}"] = before = rng.multinomial(1, chances[kind, before]).argmax(1)
    return pd.DataFrame(codes).assign(kind=kind + 1), {"band_strength": strength}


def _of_bands(posterior, data, truth):
    return stacked(truth, posterior)


def _cells(rng):
    """One feature, and a chromosome of each class in every cell."""
    sd, variance = rng.lognormal(0, LOG_SD_SD), VARIANCE["beta"] / rng.gamma(VARIANCE["alpha"])
    means, effects = rng.standard_normal(24), rng.normal(0, np.sqrt(variance), CELLS)
    effects -= effects.mean()
    cell, kind = np.indices((CELLS, 24)).reshape(2, -1)
    data = pd.DataFrame({"x": rng.normal(means[kind] + effects[cell], sd)})
    truth = {"means": means, "cell_effects": effects, "cell_variance": variance, "sd": sd}
    return data.assign(cell=cell, kind=kind + 1), truth


def _random_example():
    data, _ = _cells(np.random.default_rng(1))
    model = zoo.Karyotype(target="kind", cell="cell", normalise="random", covariance="common")
    unit = model.fit(data, seed=1).components.normal.parameterisation.unit
    priors = {
        "means": zoo.Prior("Normal", mu=0, sigma=1),
        "log_sd": zoo.Prior("Normal", mu=-np.log(unit), sigma=LOG_SD_SD),
        "cell_variance": zoo.Prior("InverseGamma", **VARIANCE),
    }
    return replace(model, priors=priors).fit(data, seed=1)


def _of_cells(drawn, data, truth):
    draws = {name: v.values.squeeze() for name, v in drawn.idata["posterior"].items()}
    sets = stacked(
        truth,
        draws
        | {"sd": np.exp(draws["log_sd"]) * drawn.example.components.normal.parameterisation.unit},
    )
    centres = sets["means"][:, data["kind"] - 1] + sets["cell_effects"][:, data["cell"]]
    logs = norm.logpdf(data["x"].to_numpy(), centres, sets["sd"][:, None]).sum(axis=1)
    first = {name: sets[name][:, 0] for name in ("means", "cell_effects")}
    return sets | first | {"log-likelihood": logs}


_BY_NUTS = partial(declared.drawn, _random_example, ["x"])
_BANDS_ALONE = zoo.Karyotype(target="kind", columns=[], bands=["peak"])
RANKS = [
    Ranks(
        "karyotype", "Denver groups", CLASSES.simulate, zoo.Karyotype(target="kind"), _of_classes
    ),
    Ranks("karyotype", "random cell effects", _cells, _BY_NUTS, _of_cells),
    Ranks("karyotype", "bands", _bands, _BANDS_ALONE, _of_bands),
]
