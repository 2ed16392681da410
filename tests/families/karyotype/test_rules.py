"""Each normalisation, band model and baseline, against the same thing done another way."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax
from sklearn.neighbors import KNeighborsClassifier

import zoo
from zoo.families.karyotype.baselines import Examples, kernel, neighbours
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
    long = pd.qcut(training.groupby("cell")["length"].mean(), 3, labels=False) == 2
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


@pytest.mark.parametrize("floor", [False, True])
@pytest.mark.parametrize(
    ("band_model", "order", "joint"),
    [
        ("independent", 0, 0),
        ("chain", 1, 0),
        ("pairs", 0, 1),
        ("pair-chain", 1, 1),
        ("second-order", 2, 0),
    ],
)
def test_band_probabilities_are_those_of_counting(
    training, unseen, band_model, order, joint, floor
):
    def steps(row):
        peaks, rises = ([row[f"{name}_{s}"] for s in range(1, 15)] for name in ("peak", "step"))
        for j, chain in enumerate(
            [list(zip(peaks, rises, strict=True))] if joint else [peaks, rises]
        ):
            for s, symbol in enumerate(chain):
                yield (j, s, *chain[max(s - order, 0) : s]), symbol

    model = zoo.Karyotype(
        target="chromosome",
        columns=[],
        bands=["peak", "step"],
        band_model=band_model,
        band_floor=floor,
    )
    fit, seen = (
        model.fit(training),
        [(r["chromosome"], *s) for r in training.to_dict("records") for s in steps(r)],
    )
    both, contexts = Counter(seen), Counter(step[:2] for step in seen)
    overall = Counter((context[0], symbol) for _, context, symbol in seen)
    strength, logs = fit.parameters["band_strength"], np.log(list(UNSEXED.values()))
    for c, name in enumerate(CLASSES):
        for context, symbol in steps(unseen.iloc[0]):
            n, total = both[name, context, symbol], contexts[name, context]
            size = 35 if joint else [7, 5][context[0]]
            base = (overall[context[0], symbol] + 1) / (14 * len(training) + size)
            rounded = max(int(100 * n / max(total, 1) + 0.5), 1)
            logs[c] += np.log(rounded if floor else (n + strength * base) / (total + strength))
    np.testing.assert_allclose(fit.predict(unseen[:1])[SHARES].iloc[0], softmax(logs), rtol=1e-8)


def test_the_normal_part_is_raised_to_its_weights(training, unseen):
    weight = {"area": 3, "centromere": 2}
    options = {"target": "chromosome", "bands": ["peak", "step"]}
    both = zoo.Karyotype(
        **options, columns=list(weight), weight=weight, covariance="diagonal", plug_in=True
    )
    logs = np.log(
        zoo.Karyotype(**options, columns=[]).fit(training).predict(unseen[:1])[SHARES].iloc[0]
    )
    for name, power in weight.items():
        mean, sd = (
            training.groupby("chromosome")[name].agg(["mean", "std"]).loc[CLASSES].T.to_numpy()
        )
        logs += power * stats.norm(mean, sd).logpdf(unseen[name][0])
    np.testing.assert_allclose(
        both.fit(training).predict(unseen[:1])[SHARES].iloc[0], softmax(logs), atol=1e-9
    )


def test_exact_draws_of_the_strength_and_leaving_out_agree_with_the_marginal(training):
    few = training[training["cell"] <= 4]
    model = zoo.Karyotype(target="chromosome", columns=[], bands="peak")
    posterior, grid = model.sample(few, seed=1, progress=False), np.linspace(-3, 5, 400)
    bands, draws = posterior.fit._bands, posterior.draws_of("band_strength")
    weights = softmax(bands.log_marginal(np.exp(grid)) + stats.norm(1, 2).logpdf(grid))
    assert (
        stats.kstest(np.log(draws), lambda x: np.interp(x, grid + 0.01, weights.cumsum())).pvalue
        > 0.01
    )
    cells, (chain,) = posterior.fit.data.training, bands.chains
    fewer = replace(chain, counts=chain.counts.copy())
    np.subtract.at(fewer.counts, (cells.truth[:1, None], *chain.steps(cells.codes[:1])), 1)
    vars(fewer)["base"] = chain.base
    gap = chain.log_marginal(draws[0]) - fewer.log_marginal(draws[0])
    assert float(posterior.idata["log_likelihood"]["observed"][0, 0, 0]) == pytest.approx(gap)


@pytest.fixture
def examples():
    rng = np.random.default_rng(0)
    membership = np.repeat([0, 1, 2], 30)
    covariances = np.array([[[2.0, 0.5], [0.5, 1]]] * 3)
    return Examples(rng.normal(membership[:, None], 1, (90, 2)), membership, covariances, 5, 1)


def test_neighbours_vote_as_scikit_learns(examples):
    new, metric = (
        np.random.default_rng(1).normal(1, 1, (50, 2)),
        {"VI": np.linalg.inv(examples.covariances[0])},
    )
    peer = KNeighborsClassifier(5, metric="mahalanobis", metric_params=metric, algorithm="brute")
    votes = peer.fit(examples.x, examples.membership).predict_proba(new)
    np.testing.assert_allclose(softmax(neighbours(examples)(new), axis=1), votes, atol=0.006)


def test_the_adaptive_kernel_is_abramsons(examples):
    own, h = examples.x[:30], (5 * 30 / 4) ** (-1 / 6)

    def density(x, widths):
        bumps = [
            stats.multivariate_normal(c, w**2 * examples.covariances[0])
            for c, w in zip(own, widths, strict=True)
        ]
        return logsumexp([bump.logpdf(x) for bump in bumps], axis=0) - np.log(30)

    pilot = np.exp(density(own, np.full(30, h)))
    expected = density(examples.x[40:45], h * (pilot / stats.gmean(pilot)) ** -0.5)
    np.testing.assert_allclose(kernel(examples)(examples.x[40:45])[:, 0], expected)


@pytest.mark.parametrize(
    ("rule", "most"), [("tree", 0.35), ("logistic", 0.16), ("neighbours", 0.16), ("kernel", 0.18)]
)
def test_a_baseline_allocates_whole_cells_and_has_no_posterior(model, training, unseen, rule, most):
    errors = replace(model, rule=rule).fit(training, seed=1).error_rates(unseen)["error"]
    assert errors["constrained"] <= errors["isolated"] < most
    with pytest.raises(zoo.DataError, match="no posterior"):
        replace(model, rule=rule).sample(training)


@pytest.mark.parametrize("criterion", ["probability", "ratio"])
def test_two_stages_choose_among_the_classes_that_pass_the_first(
    model, training, unseen, criterion
):
    alone = replace(model, constraint=False)
    first = replace(alone, columns="length", size="length", covariance="unrelated").fit(training)
    shares, full = (f.predict(unseen)[SHARES].to_numpy() for f in (first, alone.fit(training)))
    best = shares.max(axis=1, keepdims=True)
    kept = (shares / (best if criterion == "ratio" else 1) >= 0.1) | (shares == best)
    fit = replace(alone, first_stage=1, criterion=criterion, threshold=0.1).fit(training)
    expected = np.take(CLASSES, np.where(kept, full, -1).argmax(axis=1))
    assert (fit.predict(unseen)["predicted"] == expected).all()
    table = alone.fit(training).two_stage(unseen, features=[1], thresholds=[0.1])
    assert table["classes_left"][criterion] == pytest.approx(kept.sum(axis=1).mean())
    assert table["error"][criterion] == pytest.approx((expected != unseen["chromosome"]).mean())
