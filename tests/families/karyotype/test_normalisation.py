"""Each normalisation, against the same thing done another way."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from zoo.families.karyotype.classes import CLASSES

DENVER = {"A": "1 2 3", "B": "4 5", "C": "6 7 8 9 10 11 12 X", "D": "13 14 15", "E": "16 17 18"}
DENVER |= {"F": "19 20", "G": "21 22 Y"}
SHARES = [f"p_{name}" for name in CLASSES]
UNSEXED = dict.fromkeys(CLASSES, 4) | {"X": 3, "Y": 1}


def by_median(cells):
    sizes = cells[["length", "area"]]
    return cells.assign(**sizes / sizes.groupby(cells["cell"]).transform("median"))


def standardised(cells):
    x = cells.iloc[:, 4:14].assign(**np.log(cells[["length", "area"]]))
    within = x.groupby(cells["cell"])
    return cells.assign(**(x - within.transform("mean")) / within.transform("std", ddof=0))


@pytest.mark.parametrize(
    ("normalise", "by_hand", "covariance"),
    [
        ("median", by_median, "grouped"),
        ("standardise", standardised, "antedependence"),
        ("none", lambda cells: cells, "proportional-within-groups"),
    ],
)
def test_alone_a_chromosome_is_allocated_by_the_discriminant(
    model, training, unseen, normalise, by_hand, covariance
):
    own = replace(model, normalise=normalise, covariance=covariance, constraint=False, sex=None)
    peer = zoo.Discriminant(
        target="chromosome",
        columns=model.columns,
        covariance=covariance,
        groups={name: group for group, names in DENVER.items() for name in names.split()},
        class_priors=UNSEXED,
    )
    expected = peer.fit(by_hand(training)).probabilities(by_hand(unseen))
    np.testing.assert_allclose(own.fit(training).predict(unseen)[SHARES], expected, atol=1e-9)


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_boxcox_finds_the_scale_on_which_effects_add(training, power):
    rng = np.random.default_rng(0)
    y = 5 + pd.factorize(training["chromosome"])[0] / 5 + rng.normal(0, 0.6, 41)[training["cell"]]
    y += rng.normal(0, 0.1, len(y))
    model = zoo.Karyotype(target="chromosome", cell="cell", columns="x", normalise="boxcox")
    fit = model.fit(training.assign(x=y ** (1 / power) if power else np.exp(y)))
    assert fit.parameters["lambda"] == [power]


def test_regression_is_least_squares_on_the_25th_and_26th_smallest(model, training):
    fit = replace(model, normalise="regression").fit(training)
    index = training.groupby("cell")["area"].transform(lambda x: np.sort(x)[24:26].mean())
    own = training["chromosome"] == "2"
    slope = stats.linregress(index[own], training["area"][own]).slope
    assert fit.parameters["slopes"][1, 1] == pytest.approx(slope)
    assert not fit.parameters["slopes"][:, 2:].any()


def test_each_third_of_the_cells_has_its_own_rule(model, training):
    fit = replace(model, normalise="contraction").fit(training)
    lengths = training.groupby("cell")["length"].mean()
    long = lengths.rank(ascending=False) <= len(lengths) // 3
    alone = model.fit(training[training["cell"].map(long)])
    np.testing.assert_allclose(fit.parameters["means"][48:], alone.parameters["means"])


def test_random_effects_have_the_variance_of_the_cells_and_cope_with_half_a_cell(
    model, training, unseen
):
    fit = replace(model, normalise="random").fit(training)
    sd = np.sqrt(fit.parameters["cell_variance"])
    by_cell = training.assign(length=np.log(training["length"])).groupby("cell")
    assert sd[[0, 3]] == pytest.approx(
        by_cell[["length", "density"]].mean().std().to_numpy(), rel=0.05
    )
    assert (sd[4:] < 0.02).all()
    large = unseen[unseen["length"] > unseen.groupby("cell")["length"].transform("median")]
    errors = [one.error_rates(large)["error"]["isolated"] for one in (fit, model.fit(training))]
    assert errors[0] < 0.15 < 0.3 < errors[1]


@pytest.mark.parametrize(
    "normalise", ["median", "standardise", "boxcox", "regression", "contraction", "random"]
)
def test_normalising_and_the_constraint_each_lower_the_error(model, training, unseen, normalise):
    fit = replace(model, normalise=normalise).fit(training)
    raw, errors = (
        f.error_rates(unseen)["error"]
        for f in (replace(model, normalise="none").fit(training), fit)
    )
    assert errors["constrained"] < errors["isolated"] < raw["isolated"]
    again = fit.model.fit(fit.simulate(4600, seed=1))
    assert again.error_rates(unseen)["error"]["isolated"] < raw["isolated"]
