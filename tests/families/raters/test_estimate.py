import numpy as np
import pytest

import zoo
from tests.families.raters.panels import ERRORS, SHARES, WIDE, fitted, long, panel
from zoo.families.raters import estimate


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


def test_a_fit_that_runs_out_of_steps_says_so(monkeypatch):
    monkeypatch.setattr(estimate, "MOST_STEPS", 2)
    with pytest.warns(zoo.ConvergenceWarning):
        assert not fitted(WIDE).converged


def test_em_in_parts_reaches_the_maximum_of_em_in_one(monkeypatch):
    ratings = zoo.simulated_smears(seed=1)[["A", "B", "C", "D"]]
    whole = zoo.DawidSkene().fit(ratings, seed=1)
    monkeypatch.setattr("zoo.families.raters.estimate.PATTERNS_AT_ONCE", 3)
    parts = zoo.DawidSkene().fit(ratings, seed=1)
    assert parts.log_likelihood == pytest.approx(whole.log_likelihood, rel=1e-10)
    assert parts.confusion().to_numpy() == pytest.approx(whole.confusion().to_numpy(), abs=1e-4)
