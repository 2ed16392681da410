"""Each check passes data from the model, and raises the fault that it is for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from reports.studies.assessment import graphical as study
from zoo.families.graphical import checks, model
from zoo.families.graphical.summaries.omitted import worst_omission
from zoo.inference.groups import prior_groups


def raised(data, **options):
    found = zoo.ConditionalGaussian(**options).fit(data, seed=1).assessment
    return {check.name: check.message for check in found.concerns}


def simulated(simulate):
    return simulate(np.random.default_rng(1))[0]


@pytest.mark.parametrize(
    "options", [{}, {"select": "bic"}, {"target": "A"}, {"remedy": "map"}, {"model": "location"}]
)
def test_data_from_the_model_pass(options):
    assert raised(simulated(study.sound(300)), **options) == {}


@pytest.mark.parametrize(
    ("name", "words", "simulate", "options"),
    [
        ("normality", "kurtosis", study.heavy_tailed, {}),
        ("linearity", "the square of X", study.curved, {}),
        ("limits", "lowest value, 0", study.floored, {}),
        ("independence", "Neighbouring", study.repeated, {}),
        ("independence", "group", study.repeated_and_shuffled, {"together": "patient"}),
        ("omitted terms", "quadratic term YZ", study.sound(300), {"model": "A/AX,Y,Z/XY,Z"}),
        ("omitted terms", "quadratic term A", study.unequal_spread, {"model": "location"}),
        ("omitted terms", "discrete term BC", study.counts, {"model": "AB,C"}),
        ("sample size", "too few cases", study.unrelated(18, 8), {}),
        ("selection", "chance alone", study.unrelated(100, 6), {"select": "aic"}),
        ("remedy", "no maximum", study.unrelated(4, 5), {"remedy": "map"}),
    ],
)
def test_a_fault_is_named(name, words, simulate, options):
    assert words in raised(simulated(simulate), **options)[name]


def test_the_logs_that_are_advised_mend_skewed_variables():
    data = simulated(study.sound(300))
    data[list("XYZ")] = np.exp(data[list("XYZ")])
    assert "with `log`" in raised(data)["normality"]
    assert raised(data, log=True) == {}


def test_a_trivial_omission_passes_however_significant_it_is():
    x, y = np.random.default_rng(1).standard_normal((2, 100_000))
    data = pd.DataFrame({"X": x, "Y": y + 0.03 * x})
    assert stats.pearsonr(data["X"], data["Y"]).pvalue < 1e-10
    assert raised(data, model="independence") == {}


def test_shifted_cases_to_allocate_are_noticed():
    data = simulated(study.sound(300))
    data.loc[250:, "A"] = None
    assert raised(data, target="A") == {}
    data.loc[250:, "Z"] += 2
    assert "'Z'" in raised(data, target="A")["new cases"]


def test_the_score_test_of_a_two_way_table_is_pearsons():
    data = simulated(study.counts)[["A", "B"]].sample(30, random_state=1)
    found = worst_omission(zoo.ConditionalGaussian(model="A,B").fit(data).solution, 1e-9)
    pearson = stats.chi2_contingency(pd.crosstab(data["A"], data["B"]), correction=False)
    assert found.statistic == pytest.approx(pearson.statistic)


def test_the_bound_on_kurtosis_has_its_stated_tail():
    kurtosis = stats.kurtosis(np.random.default_rng(1).normal(size=(50, 20_000)), fisher=False)
    assert (kurtosis > checks._normal_kurtosis(50, 0.01)).mean() == pytest.approx(0.01, abs=0.003)


def test_a_given_formula_is_declared_without_a_fit(monkeypatch):
    monkeypatch.setattr(model, "fit_and_select", None)
    assert zoo.ConditionalGaussian(model="location").pymc(simulated(study.sound(50))).observed_RVs


def test_prior_draws_of_many_joined_variables_are_finite():
    fit = zoo.ConditionalGaussian().fit(simulated(study.unrelated(100, 12)), seed=1)
    groups = prior_groups(fit.model.sampler(fit))
    assert np.isfinite(groups["prior_predictive"]["observed"]).all()
    assert np.isfinite(groups["prior"]["covariances"]).all()
