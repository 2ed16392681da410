import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse import csr_array

import zoo
from tests.families.raters.panels import long, panel
from zoo.families.raters import estimate, identifiability, intervals
from zoo.families.raters.patterns import Patterns

ERRORS, SHARES = [[0.1, 0.3], [0.1, 0.1], [0.3, 0.1], [0.2, 0.15]], [0.6, 0.4]
WIDE = panel(200, ERRORS, SHARES)


def fitted(data, **options):
    return zoo.DawidSkene(**options).fit(data, seed=1)


def test_carcinoma_has_agrestis_likelihood(external):
    fit = fitted(zoo.read(external("carcinoma.csv")), classes=2)
    assert fit.log_likelihood == pytest.approx(-317.2568, abs=5e-5)
    assert (fit.n_used, fit.n_parameters, fit.identifiability.rank) == (118, 15, 15)


def test_anesthesia_has_dawid_and_skenes_prevalences(external):
    fit = fitted(zoo.read(external("anesthesia.csv")))
    assert fit.parameters["prevalence"] == pytest.approx([0.400, 0.422, 0.112, 0.067], abs=5e-4)
    assert fit.log_likelihood == pytest.approx(-190.731, abs=5e-4)


def test_more_starts_find_a_higher_maximum_for_anesthesia(external):
    assert fitted(zoo.read(external("anesthesia.csv")), starts=100).log_likelihood > -190


@pytest.mark.parametrize("name", ["carcinoma.csv", "anesthesia.csv"])
def test_the_default_posterior_passes_the_verdict(external, name):
    posterior = zoo.DawidSkene().sample(zoo.read(external(name)), seed=1, progress=False)
    assert posterior.diagnostics.passed, posterior.verdict


def test_missing_and_repeated_ratings_follow_the_thesis_equations():
    table = long(WIDE).replace({"rater": {"D": "A"}}).sample(frac=0.7, random_state=0)
    fit = fitted(table)
    chances, joint = fit.confusion()["estimate"].to_dict(), {}
    for item, rater, rating in table.itertuples(index=False):
        factor = [chances[rater, true, str(rating)] for true in "01"]
        joint[item] = joint.get(item, fit.parameters["prevalence"]) * factor
    joint = np.array(list(joint.values()))
    assert fit.log_likelihood == pytest.approx(np.log(joint.sum(axis=1)).sum())
    membership = fit.table()[["p_0", "p_1"]]
    np.testing.assert_allclose(membership, joint / joint.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(membership.mean(), fit.parameters["prevalence"], atol=1e-5)


def test_error_rates_recover_those_simulated():
    rates = fitted(panel(50_000, ERRORS, SHARES)).error_rates()
    np.testing.assert_allclose(rates["estimate"].unstack(), ERRORS, atol=0.01)


@given(st.integers(0, 99), st.permutations(["none", "$1", "é b"]), st.booleans())
def test_labels_layout_and_order_change_nothing(seed, labels, as_long):
    wide = panel(60, [[0.15] * 3] * 5, [0.4, 0.3, 0.3], seed)
    wide = wide.mask(np.random.default_rng(seed).random(wide.shape) < 0.1)
    other = wide.map(lambda value: labels[int(value)], na_action="ignore")
    other = long(other).sample(frac=1, random_state=seed) if as_long else other.iloc[:, ::-1]
    expected, found = fitted(wide).table(), fitted(other).table().sort_index()
    for j, label in enumerate(labels):
        np.testing.assert_allclose(found[f"p_{label}"], expected[f"p_{j}"], atol=1e-4)


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 2)), min_size=1, max_size=60))
def test_patterns_are_the_distinct_rows(pairs):
    dense = np.zeros((21, 3))
    np.add.at(dense, tuple(np.transpose(pairs)), 1)
    found = Patterns.tally(*np.transpose(pairs), dense.shape)
    assert (found.counts.toarray()[found.of_item] == dense).all()
    assert sorted(found.weights) == sorted(np.unique(dense, axis=0, return_counts=True)[1])


def test_gaps_are_counted_and_unrated_items_get_the_prevalence():
    gappy = WIDE.astype(float).assign(E=np.nan)
    gappy.iloc[0] = np.nan
    fit = fitted(gappy)
    assert (fit.n_used, fit.n_dropped) == (199, 1)
    assert fit.log_likelihood == pytest.approx(fitted(WIDE[1:]).log_likelihood)
    assert fit.table().loc[0, "p_0"] == pytest.approx(fit.parameters["prevalence"][0])
    assert "no rating: E" in fit.summary()
    assert "1 item that nobody rated" in " ".join(fit.warnings)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (long(WIDE).set_axis(["Task ID", "worker", "Label"], axis=1), {}),
        (long(WIDE).set_index("item"), {}),
        (long(WIDE).set_axis(list("xyz"), axis=1), {"item": "x", "rater": "y", "rating": "z"}),
        (WIDE.rename_axis("smear").reset_index(), {}),
        (WIDE.assign(age=range(200)), {"columns": list("ABCD")}),
        (WIDE.to_numpy(), {}),
        (WIDE.astype(bool), {}),
        (WIDE.astype({"A": float, "B": str}), {}),
    ],
)
def test_every_layout_gives_one_fit_that_predicts_and_simulates(table, options):
    fit = fitted(table, **options)
    assert fit.log_likelihood == pytest.approx(fitted(WIDE).log_likelihood)
    pd.testing.assert_frame_equal(fit.predict(table), fit.table())
    assert len(fitted(fit.simulate(50, seed=1), **options).table()) == 50


def test_a_prediction_may_use_some_of_the_raters_and_categories():
    fit = fitted(WIDE)
    joint = fit.parameters["prevalence"] * fit.parameters["confusion"][2, :, 1]
    assert fit.predict({"C": [1]})["p_1"].item() == pytest.approx(joint[1] / joint.sum())
    for new, words in [({"Z": [1]}, "no rater 'Z'"), ({"A": [7]}, "no rating '7'")]:
        with pytest.raises(zoo.DataError, match=words):
            fit.predict(new)


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (WIDE * 0, {}, "two categories"),
        (WIDE * np.nan, {}, "no rating"),
        (WIDE[["A"]], {}, "more than once"),
        (WIDE.assign(age=range(200)), {}, "'age'"),
        (long(WIDE).drop(columns="rating"), {}, "holds the rating"),
        (long(WIDE).set_axis(["item", "who", "what"], axis=1), {}, "several rows"),
        (long(WIDE).assign(rating=range(800)), {}, "800 values"),
        (WIDE, {"classes": 1}, "2 or more"),
        (WIDE, {"classes": 300}, "too many"),
        (WIDE, {"columns": ["A"], "rater": "B"}, "not both"),
    ],
)
def test_bad_input_is_refused_by_name(table, options, words):
    with pytest.raises(zoo.DataError, match=words):
        fitted(table, **options)


def test_a_fit_that_runs_out_of_steps_says_so(monkeypatch):
    monkeypatch.setattr(estimate, "MOST_STEPS", 2)
    with pytest.warns(zoo.ConvergenceWarning):
        assert not fitted(WIDE).converged


@pytest.mark.parametrize(
    ("raters", "classes", "categories", "free", "rank", "identified"),
    [
        (2, 2, 2, 3, 3, False),
        (3, 2, 2, 7, 7, True),
        (4, 3, 2, 15, 13, False),  # Goodman 1974: the count allows the 14 parameters
        (5, 3, 2, 31, 17, True),
        (3, 3, 3, 26, 20, True),
        (60, 2, 2, 2**60, 121, True),
    ],
)
def test_identifiability_is_as_published(raters, classes, categories, free, rank, identified):
    confusion = np.random.default_rng(1).dirichlet(np.ones(categories), (raters, classes))
    found = identifiability.identify(csr_array(np.ones((1, raters))), confusion)
    assert found.n_probabilities == pytest.approx(free)
    assert (found.rank, found.identified) == (rank, identified)


@given(
    st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=4), min_size=1, max_size=3),
    st.integers(2, 3),
    st.integers(2, 3),
)
def test_the_rank_is_that_of_the_jacobian_of_every_pattern(plans, classes, size):
    confusion = np.random.default_rng(2).dirichlet(np.ones(size), (3, classes))

    def chances(free):
        shares = np.r_[free[: classes - 1], 1 - free[: classes - 1].sum()]
        rows = free[classes - 1 :].reshape(3, classes, -1)
        rows = np.dstack([rows, 1 - rows.sum(axis=2)])
        patterns = [(p, r) for p in plans for r in product(range(size), repeat=len(p))]
        return np.array([shares @ rows[p, :, r].prod(axis=0) for p, r in patterns])

    at = np.r_[np.full(classes - 1, 1 / classes), confusion[..., :-1].ravel()]
    jacobian = [chances(at + 1e-20j * step).imag for step in np.eye(len(at))]
    designs = csr_array(np.array([np.bincount(plan, minlength=3) for plan in plans], float))
    assert identifiability.identify(designs, confusion).rank == np.linalg.matrix_rank(jacobian)


def test_two_raters_get_a_warning_and_no_intervals():
    fit = fitted(WIDE[["A", "B"]])
    assert "NOT identifiable" in fit.warnings[0]
    assert fit.error_rates()["lower"].isna().all()


def test_with_certain_classes_the_intervals_are_clopper_and_pearsons():
    truth = np.repeat([0, 1], [30, 20])
    table = pd.DataFrame(dict.fromkeys("ABCDEFGHIJKL", truth))
    table.loc[:2, "A"] = 1
    fit = fitted(table, level=0.9)
    rates = fit.error_rates()
    rows = [rates.loc["A", "0"], rates.loc["B", "1"], fit.prevalence().loc["1"]]
    for row, counts in zip(rows, [(3, 30), (0, 20), (20, 50)], strict=True):
        exact = stats.binomtest(*counts).proportion_ci(0.9)
        assert (row["lower"], row["upper"]) == pytest.approx(exact, abs=1e-6)


def test_intervals_cover_rates_near_0_and_1():
    errors = np.array([[0.005, 0.35], [0.06, 0.02], [0.97, 0.01], [0.2, 0.08], [0.1, 0.1]])
    found = [fitted(panel(150, errors, SHARES, seed)).error_rates() for seed in range(200)]
    lower, upper = (np.array([rates[end] for rates in found]) for end in ("lower", "upper"))
    covered = ((lower <= errors.ravel()) & (errors.ravel() <= upper)).mean(axis=0)
    assert covered.min() >= stats.binom.ppf(0.001, 200, 0.95) / 200


def test_in_a_large_sample_the_intervals_have_the_estimates_spread():
    fits = [fitted(panel(5000, ERRORS, SHARES, seed)) for seed in range(150)]
    spread = np.std([fit.parameters["confusion"][..., 0].ravel() for fit in fits], axis=0)
    rates = fits[0].error_rates()
    np.testing.assert_allclose((rates["upper"] - rates["lower"]) / 3.92, spread, rtol=0.2)


def test_very_many_raters_are_taken_in_groups_and_not_ranked(monkeypatch):
    table = panel(500, [[0.1, 0.2]] * 12, SHARES)
    whole = fitted(table).error_rates()
    monkeypatch.setattr(intervals, "MOST_JOINT", 10)
    monkeypatch.setattr(identifiability, "MOST_RANKED", 10)
    fit = fitted(table)
    pd.testing.assert_frame_equal(fit.error_rates(), whole, atol=1e-3)
    assert fit.identifiability.identified is None
    assert "too many to check" in fit.warnings[0]


def test_swapped_classes_are_relabelled():
    fit = fitted(WIDE)
    shares, confusion = fit.parameters.values()
    draws = {"prevalence": [shares, shares[::-1]], "confusion": [confusion, confusion[:, ::-1]]}
    found = fit.model.sampler(fit).label({name: np.array([v]) for name, v in draws.items()})
    assert (found["prevalence"] == shares).all()
    assert (found["confusion"] == confusion).all()


def test_data_of_any_size_share_one_compiled_density():
    for table in (WIDE, panel(3000, [[0.1] * 3] * 6, [0.4, 0.3, 0.3])):
        fit = fitted(table)
        density = fit.model.sampler(fit).density()
        density.evaluate(density.start)
    assert len(density.kernel.signatures) == 1


def test_a_prior_of_the_wrong_shape_is_refused():
    model = zoo.DawidSkene(priors={"confusion": zoo.Prior("Dirichlet", a=[1, 1, 1])})
    with warnings.catch_warnings(action="ignore"), pytest.raises(zoo.DataError, match="shape"):
        model.sample(WIDE, progress=False)


def test_em_in_parts_reaches_the_maximum_of_em_in_one(monkeypatch):
    ratings = zoo.simulated_smears(seed=1)[["A", "B", "C", "D"]]
    whole = zoo.DawidSkene().fit(ratings, seed=1)
    monkeypatch.setattr("zoo.families.raters.estimate.PATTERNS_AT_ONCE", 3)
    parts = zoo.DawidSkene().fit(ratings, seed=1)
    assert parts.log_likelihood == pytest.approx(whole.log_likelihood, rel=1e-10)
    assert parts.confusion().to_numpy() == pytest.approx(whole.confusion().to_numpy(), abs=1e-4)
