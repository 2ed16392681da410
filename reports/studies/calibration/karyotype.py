"""Karyotyping: the 24 normal classes, and the strength of the bands' prior."""

import numpy as np
import pandas as pd

import zoo
from reports.studies.calibration import normals
from reports.studies.calibration.checks import Ranks, stacked
from zoo.families.discriminant.target import sets_of

DENVER = tuple("AAABBCCCCCCCDDDEEEFFGGCG")
CLASSES = normals.Classes(tuple(map(ord, DENVER)), normals.full, fixed=4, new=4)
EACH, SEGMENTS, CODES = 6, 4, 3


def _of_classes(posterior, data, truth):
    draws = {name: np.concatenate(v.values) for name, v in posterior.idata["posterior"].items()}
    return normals.quantities_of(sets_of(draws, posterior.fit._normal), data, truth)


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


_BANDS_ALONE = zoo.Karyotype(target="kind", columns=[], bands=["peak"])
RANKS = [
    Ranks(
        "karyotype", "Denver groups", CLASSES.simulate, zoo.Karyotype(target="kind"), _of_classes
    ),
    Ranks("karyotype", "bands", _bands, _BANDS_ALONE, _of_bands),
]
