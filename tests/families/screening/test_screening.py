"""The regression, its predictive probability and its posterior."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import expit, logit, ndtr

import zoo
from tests.contract.screening import CASE, objects
from zoo.families.screening.predictive import expected_probability

MODEL, DATA = CASE.model, objects()


def by_quadrature(b, scale, df):
    """The chance that the logit exceeds a logistic variable: the same mean, by another integral."""

    def integrand(y):
        return stats.t.cdf((b - y) / scale, df) * expit(y) * expit(-y)

    return integrate.quad(integrand, -90, 90, points=[0, b], epsabs=0, epsrel=1e-10, limit=200)[0]


def ours(b, scale, df):
    return expected_probability(np.array([b], float), np.array([scale], float), df)[0]


def least_squares(design, y):
    coefficients = np.linalg.lstsq(design, y)[0]
    return coefficients, np.square(y - design @ coefficients).sum() / (len(y) - len(design.T))


@pytest.mark.parametrize("df", [3, 20, 5000])
@pytest.mark.parametrize(("b", "scale"), [(-14, 0.3), (-9, 3), (-1, 1), (2, 0.05), (30, 40)])
def test_the_probability_is_the_mean_of_the_predictive_distribution(b, scale, df):
    assert ours(b, scale, df) == pytest.approx(by_quadrature(b, scale, df), rel=1e-7)


def test_the_thesis_probit_is_close_in_the_middle_but_far_too_small_at_its_lowest_threshold():
    def probit(b, scale=1, df=150):
        return ndtr(b / np.sqrt(2.942 + df * scale**2 / (df - 2)))

    assert max(abs(probit(b) - ours(b, 1, 150)) for b in np.linspace(-8, 8, 65)) < 0.01
    assert probit(-7.4) == pytest.approx(1e-4, rel=0.02)
    assert by_quadrature(-7.4, 1, 150) == pytest.approx(1e-3, rel=0.02)


@given(st.floats(-50, 50), st.floats(0.01, 100), st.integers(3, 1000))
def test_swapping_the_classes_gives_the_complement(b, scale, df):
    assert ours(b, scale, df) + ours(-b, scale, df) == pytest.approx(1, abs=1e-12)


def test_predictions_are_those_of_equations_10_13_to_10_17():
    train, new = DATA[:20], DATA[20:23]
    found = MODEL.fit(train).predict(new)
    for stage, names in {"p_first": ["a", "b"], "p_second": ["a", "b", "c"]}.items():
        x, v, n = train[names].to_numpy(), logit(train["p"].to_numpy()), len(train)
        dx, dv, k = x - x.mean(axis=0), v - v.mean(), n - 1 - len(names)
        slopes = np.linalg.solve(dx.T @ dx, dx.T @ dv)
        for label, d in zip(new.index, new[names].to_numpy() - x.mean(axis=0), strict=True):
            q = d @ np.linalg.solve((1 + 1 / n) * dx.T @ dx / k, d)
            c = (n + 1) / n / k * (dv @ dv - dv @ dx @ slopes) * (1 + q / k)
            expected = by_quadrature(v.mean() + d @ slopes, np.sqrt(c), k)
            assert found.loc[label, stage] == pytest.approx(expected, rel=1e-7)


def test_one_feature_has_the_slope_and_error_of_scipy():
    found = zoo.Screening(target="p", columns="a").fit(DATA).coefficients().loc["first: a"]
    line = stats.linregress(DATA["a"], logit(DATA["p"]))
    ends = stats.t.interval(0.95, 148, line.slope, line.stderr)
    np.testing.assert_allclose(found, [line.slope, line.stderr, *ends])


@given(st.integers(0, 1000))
def test_selection_is_the_forward_search_by_brute_force(seed):
    data = DATA.sample(30, random_state=seed).assign(d=np.random.default_rng(seed).normal(size=30))
    y, chosen = logit(data["p"].to_numpy()), {"(intercept)": np.ones(30)}

    def fitted(terms):
        return least_squares(np.column_stack(list(terms.values())), y)

    def search(candidates):
        while candidates:
            best = min(candidates, key=lambda k: fitted(chosen | {k: candidates[k]})[1])
            if fitted(chosen | {best: candidates[best]})[1] >= fitted(chosen)[1]:
                return
            chosen[best] = candidates.pop(best)

    search({name: data[name] for name in "abcd"})
    kept = sorted(list(chosen)[1:])
    search({f"{i} * {j}": data[i] * data[j] for i in kept for j in kept if i <= j})
    found = zoo.Screening(target="p", columns=[*"abcd"], select="auto").fit(data).coefficients()
    assert found.index.tolist() == [f"first: {name}" for name in chosen]
    np.testing.assert_allclose(found["estimate"], fitted(chosen)[0], atol=1e-8)


@given(st.floats(1e-3, 1e6), st.floats(-1e4, 1e4), st.sampled_from([None, "auto"]))
def test_the_units_of_a_feature_do_not_matter(factor, shift, select):
    model = replace(MODEL, select=select)
    moved = model.fit(DATA.assign(a=DATA["a"] * factor + shift)).table()
    pd.testing.assert_frame_equal(moved, model.fit(DATA).table(), rtol=1e-6)


def test_exact_draws_have_the_moments_of_pymcs_density():
    """Weighting the draws by PyMC's score must give zero, and by it times the draws, -1 (Stein)."""
    import pymc as pm
    import pytensor

    priors = {
        "effects": zoo.Prior("Normal", mu=0, sigma=0.5),
        "variance": zoo.Prior("InverseGamma", alpha=3, beta=[2, 5]),
    }
    model = replace(MODEL, columns=["a"], priors=priors)
    drawn = model.sampler(model.fit(DATA[:12])).exact(3000, np.random.default_rng(0))
    declared = model.pymc(DATA[:12])
    mode = pytensor.compile.Mode(linker="py", optimizer="fast_compile")
    score = pm.compile(declared.value_vars, declared.dlogp(), mode=mode)
    positions = np.column_stack([drawn["effects"], np.log(drawn["variance"])])
    scores = np.array([score(one[:-2], one[-2:]) for one in positions])
    for values, expected in [(scores, 0), (scores * (positions - positions.mean(axis=0)), -1)]:
        assert (np.abs(stats.ttest_1samp(values, expected).statistic) < 3.5).all()


def test_the_posterior_predicts_the_average_over_its_draws():
    posterior, new = MODEL.sample(DATA[:25], seed=1, progress=False), DATA[25:30] * [1, 1, 2, 2, 2]
    means = posterior.draws_of("coefficients")[:, 3:] @ np.vstack([np.ones(5), new[[*"abc"]].T])
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    logits = means[..., None] + posterior.draws_of("sigma")[:, 1, None, None] * nodes
    expected = (expit(logits) @ weights).mean(axis=0) / weights.sum()
    np.testing.assert_allclose(posterior.predict(new)["p_second"], expected, atol=0.002)


def test_certainties_are_bounded_and_counted():
    certain, near = DATA.copy(), DATA.copy()
    certain.loc[:3, "p"], near.loc[:3, "p"] = [0, 0, 1, 1e-9], [1e-4, 1e-4, 1 - 1e-4, 1e-4]
    fit = MODEL.fit(certain)
    assert fit.log_likelihood == pytest.approx(MODEL.fit(near).log_likelihood)
    (warning,) = fit.warnings
    assert "Moved 4 " in warning
    assert "2 exactly 0 and 1 exactly 1" in warning
    assert "depend on it" in MODEL.fit(DATA.assign(p=DATA["p"].round())).warnings[0]


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({"columns": None}, DATA, "automatic features"),
        ({"operator": ["a"]}, DATA, "more than once"),
        ({"lower": 0.95}, DATA, "must not exceed"),
        ({"cutoff": 50}, DATA, "from 0 to 1"),
        ({"floor": 0.5}, DATA, "below 0.5"),
        ({"select": True}, DATA, "auto"),
        ({}, DATA.assign(p=DATA["p"] * 100), "row 0, column 'p'.*not a probability"),
        ({}, DATA.assign(p=0.3), "does not vary"),
        ({}, DATA.assign(p=np.nan), "'p' of the data is empty"),
        ({}, DATA.assign(c=np.nan), "'c' of the data is empty"),
        ({}, DATA[:7], "Too few"),
        ({}, DATA.assign(b=1), "'b' is constant"),
        ({}, DATA.assign(c=2 * DATA["a"]), "'a' and 'c' are collinear"),
        ({}, DATA.assign(c=logit(DATA["p"])), "exactly"),
        ({"specimen": "slide"}, DATA.assign(slide=1), "Too few"),
        ({"specimen": "slide"}, DATA.assign(slide=DATA["slide"][1:]), "specimen is missing"),
        ({"specimen": "slide"}, DATA.assign(p=DATA["p"][1:]), "others of its specimen"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, data, message):
    with pytest.raises(zoo.DataError, match=message):
        replace(MODEL, **options).fit(data)
