from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gaussian_kde, norm

import zoo
from tests.families.sequential.oracle import KIRBY, example, kirby, outcomes, simulate
from zoo.families.sequential.kernels import adaptive_density

KNOWN, COSTS = example(4, 3, apart=2.5)
MODEL = zoo.Sequential(target="kind", feature_costs=COSTS)
CASES = simulate(KNOWN, 150)


def skewed(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.exponential(size=(2 * n, 4)) * np.repeat([[1, 1, 1, 1], [3, 2.5, 2, 2]], n, axis=0)
    return pd.DataFrame(x, columns=list(COSTS)).assign(kind=np.repeat([1, 2], n))


def test_a_case_is_told_what_to_measure_until_it_can_be_allocated():
    plan, gap = kirby(), np.nan  # it measures 3, 1, 2
    rows = [[gap, gap, gap], [gap, 5, gap], [gap, gap, 0.4], [0, gap, 0.4], [0, 0, 0.4], [9, 9, -3]]
    found = plan.predict(np.array(rows))
    assert found["measure_next"].fillna("").tolist() == ["3", "3", "1", "2", "", ""]
    assert found["predicted"].fillna("").tolist() == ["", "", "", "", "2", "1"]
    assert found["spent"].tolist() == [0, 0, 3, 4, 6, 3]
    by_hand = norm.logpdf([0.4, -3]) - norm.logpdf([0.4, -3], 0.75)
    assert found["log_odds"].iloc[[0, 2, 5]].tolist() == pytest.approx([0, *by_hand])


def test_a_stage_of_several_features_waits_for_them_all():
    plan = kirby(order=[3, 1, 2], score_after=[1], scoring_cost=0.5)
    found = plan.predict({"3": [-9, -9], "1": [None, 0], "2": [None, None]})
    assert found["measure_next"].fillna("").tolist() == ["1", ""]
    assert found["spent"].tolist() == [3, 4.5]


def test_a_fit_a_discriminant_and_its_parameters_give_one_plan():
    decisions = {"costs": {1: 3}, "class_priors": {1: 1, 2: 4}, "log": True}
    cases = np.exp(CASES).assign(kind=CASES["kind"])
    model = replace(MODEL, **decisions)
    discriminant = zoo.Discriminant(target="kind", **decisions).fit(cases)
    logs = CASES.groupby("kind")
    pooled = logs.cov().groupby(level=1).mean()
    expected = model.plan(means=logs.mean(), covariance=pooled)
    for plan in (model.fit(cases).plan, MODEL.plan(discriminant)):
        pd.testing.assert_frame_equal(plan.stages(), expected.stages())
        pd.testing.assert_frame_equal(plan.predict(cases), expected.predict(cases))


def test_the_posterior_of_the_cost_is_that_of_following_the_plan_in_drawn_classes():
    posterior = zoo.Discriminant(target="kind").sample(
        CASES, draws=400, chains=1, seed=1, progress=False
    )
    plan, sets = MODEL.plan(posterior), posterior.normal_draws
    costs = []
    for d in range(0, 400, 20):
        root = np.linalg.inv(sets.whiteners[d, 0])
        drawn = {"means": sets.means[d], "covariance": root @ root.T}
        spent, wrong, se = outcomes(plan, simulate(drawn, 20_000, d))
        assert plan.characteristics.drawn["measurement cost"][d] == pytest.approx(
            spent.mean(), abs=4 * se
        )
        assert plan.characteristics.drawn["error"][d] == pytest.approx(wrong.mean(), abs=0.008)
        costs.append(spent.mean())
    found = plan.performance().loc["measurement cost"]
    assert found["sd"] == pytest.approx(np.std(costs), rel=0.4)
    assert found["lower"] < outcomes(plan, simulate(KNOWN, 50_000))[0].mean() < found["upper"]


def test_empirical_thresholds_are_normal_theorys_for_normal_classes():
    model = replace(MODEL, order=list(COSTS), extra_error=0.03)
    empirical = replace(model, empirical=True).plan(**KNOWN, test=simulate(KNOWN, 100_000))
    assert empirical.cost == pytest.approx(model.plan(**KNOWN).cost, rel=0.01)


@pytest.mark.parametrize("split", ["even", "cheapest"])
def test_empirical_thresholds_keep_the_extra_error_where_normal_theory_does_not(split):
    cases, new = skewed(10_000, 1), skewed(100_000, 2)
    model = replace(MODEL, order=list(COSTS), extra_error=0.02, split=split)
    at_once = outcomes(replace(model, score_after=["x4"]).fit(cases).plan, new)[1]
    empirical = replace(model, empirical=True).fit(cases, seed=1).plan
    spent, wrong, _ = outcomes(empirical, new)
    assert wrong - at_once == pytest.approx([0.02, 0.02], abs=0.006)
    assert spent.mean() == pytest.approx(empirical.cost, rel=0.02)
    assert np.abs(outcomes(model.fit(cases).plan, new)[1] - at_once - 0.02).max() > 0.012


def test_the_adaptive_estimate_is_silvermans():
    sample, grid = np.random.default_rng(0).exponential(size=200), np.linspace(-8, 16, 2000)
    pilot = gaussian_kde(sample, 0.3 / sample.std(ddof=1))(sample)
    widths = 0.3 * np.sqrt(np.exp(np.log(pilot).mean()) / pilot)
    expected = norm.pdf(grid[:, None], sample, widths).sum(axis=1)
    assert adaptive_density(grid, sample, 0.3) == pytest.approx(expected, abs=0.1)


def test_few_held_out_cases_are_a_doubt_and_groups_are_held_out_whole():
    model = replace(MODEL, empirical=True, together="slide")
    assert "fewer than 5 held-out" in model.fit(CASES.assign(slide=np.arange(300) % 7)).warnings[0]
    with pytest.raises(zoo.DataError, match="lies in one fold"):
        model.fit(CASES.assign(slide=CASES["kind"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "fu"}, "cost of missing each"),
        ({"criterion": "fu", "empirical": True}, "belong to the extra-error"),
        ({"criterion": "wald"}, "no criterion"),
        ({"extra_error": 0}, "fraction"),
        ({"extra_error": {1: 0.1}}, "leaves out '2'"),
        ({"feature_costs": {"x1": 1}}, "leaves out 'x2'"),
        ({"feature_costs": [1, 2, 3, 4]}, "maps features to costs"),
        ({"scoring_cost": np.nan}, "0 or more"),
        ({"order": ["x1", "x1", "x2", "x3"]}, "each feature once"),
        ({"score_after": ["x1"]}, "needs the order"),
        ({"costs": {1: 0}}, "more than 0"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(zoo.DataError, match=message):
        replace(MODEL, **options).fit(CASES)


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        ({}, {"means": KIRBY["means"]}, "both means= and covariance="),
        ({}, KIRBY | {"means": np.eye(3)}, "two classes"),
        ({}, KIRBY | {"means": np.ones((2, 3))}, "same means"),
        ({}, KIRBY | {"means": [[0, 0, 0], [1, 1]]}, "rows of one length"),
        ({}, KIRBY | {"covariance": np.eye(2)}, "shapes"),
        ({}, KIRBY | {"covariance": np.ones((3, 3))}, "positive definite"),
        ({"columns": ["a"]}, KIRBY, "same 3 features"),
        ({"empirical": True}, KIRBY, "test="),
        ({"empirical": True, "target": "kind"}, KNOWN | {"test": CASES[:9]}, "both classes"),
        ({"order": "best"}, example(15, 0)[0], "greedy order"),
    ],
)
def test_bad_parameters_are_refused(options, given, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.Sequential(**options).plan(**given)


def test_a_discriminant_must_suit_the_plan():
    with pytest.raises(zoo.DataError, match="one covariance matrix"):
        MODEL.plan(zoo.Discriminant(target="kind", covariance="unrelated").fit(CASES))
    with pytest.raises(zoo.DataError, match="another `log`"):
        replace(MODEL, log=True).plan(zoo.Discriminant(target="kind").fit(CASES))


def test_a_plan_for_known_parameters_has_a_report(tmp_path):
    kirby().report(tmp_path / "plan.html")
    assert "Measure 3, then 1, then 2" in (tmp_path / "plan.html").read_text(encoding="utf-8")
